import assert from "node:assert/strict";
import { homedir } from "node:os";
import { test } from "node:test";
import { PHONE, Rig, button, link, photograph, row, shows, until } from "./rig.js";

const GUESTS = process.env.DINRAIL_TEST_GUESTS ?? `${homedir()}/.cache/dinrail/test-guests`;

const PLANT = `
[provider.io]
plugin = "sysfs"
budget = "1s"
timeout = "60s"
stale-after = "60s"
config.files = [
  { name = "relay", path = "relay", type = "digital", output = true },
  { name = "heat", path = "heat", type = "analog", unit = "°C" },
]
grant.files = { sysfs = "files", read = ["heat"], write = ["relay"], safe = { relay = "0" } }

[provider.bench]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "60s"

[provider.bench.config]
digital-inputs = 1   # one is wired
digital-outputs = 1
analog-inputs = 1
analog-outputs = 1
`;

async function plant(test, site = PLANT, ...options) {
  const rig = new Rig(test);
  rig.write("files/relay", "0");
  rig.write("files/heat", "21.5");
  await rig.run(site, ...options);
  return rig;
}

const relayIs = (rig, level) =>
  until(`the relay at ${level}`, () => rig.read("files/relay") === level);

test("an operator signs in, switches, sets, stops and starts, by keyboard", async (t) => {
  const rig = await plant(t);
  const page = await rig.open(rig.url);
  await page.getByLabel("Key").waitFor();
  await page.keyboard.type("guess\n");
  await shows(page, /this key is not known/);
  await photograph(page, "sign-in");
  await page.keyboard.type(`${rig.key("operator")}\n`);
  await shows(row(page, "io.heat"), "21.5 °C");

  const tabTo = (target) =>
    until("the focus", async () => {
      await page.keyboard.press("Tab");
      return target.evaluate((element) => element === document.activeElement);
    });
  await tabTo(page.getByRole("switch", { name: "io.relay" }));
  await page.keyboard.press("Space");
  await relayIs(rig, "1");
  await page.getByRole("switch", { name: "io.relay", checked: true }).waitFor();

  await tabTo(button(page, "Set bench.ao0"));
  await page.keyboard.press("Enter");
  await tabTo(page.getByLabel("New value"));
  await page.keyboard.type("12.5\n");
  await shows(row(page, "bench.ai0"), "12.5");

  await button(page, "Stop").press("Enter");
  await relayIs(rig, "0");
  await page.getByRole("switch", { name: "io.relay", disabled: true }).waitFor();
  await button(page, "Run…").press("Enter");
  await button(page, "Run").press("Enter");
  await shows(page.getByLabel("Mode"), "run");

  rig.dinrail("key", "revoke", "operator");
  await page.getByLabel("Key").waitFor();
});

test("a force shows on every page, to a viewer too, and in stop", async (t) => {
  const rig = await plant(t);
  const [page, watcher] = [await rig.signedIn("operator"), await rig.signedIn("viewer")];
  assert.ok(!page.url().includes("key="));
  await button(page, "Force io.relay").click();
  await page.getByLabel("Force to").selectOption("on");
  await page.getByLabel("Lasting").selectOption("1 hour");
  await photograph(page, "force");
  await button(page, "Force").click();
  await relayIs(rig, "1");
  await shows(row(watcher, "io.relay"), "forced");
  assert.equal(await watcher.getByRole("switch").count(), 0);
  assert.equal(await watcher.getByRole("button", { name: /^(Stop|Force|Release|Set)/ }).count(), 0);

  rig.dinrail("stop");
  await link(watcher, "Scan").click();
  await shows(watcher.getByLabel("Mode"), "stop");
  await shows(watcher.getByLabel("Forces"), /io\.relay = on for \d+ min/);
  assert.match(await watcher.title(), /^FORCED/);
  await watcher.locator("figure path.line[d*=H]").first().waitFor({ state: "attached" });

  await button(page, "Release io.relay").click();
  await watcher.getByLabel("Forces").waitFor({ state: "hidden" });
});

test("the form shows an error beside its field, and then saves", async (t) => {
  const rig = await plant(t);
  const [page, before] = [await rig.signedIn("admin"), rig.read("site.toml")];
  await link(page, "Providers").click();
  await link(page, "bench").click();
  await page.getByLabel("digital-inputs").fill("2");
  await page.locator("summary", { hasText: "channels" }).click();
  await button(page, "Add to channels").click();
  await page.getByLabel("name", { exact: true }).fill("echo");
  const from = page.getByLabel("from", { exact: true });
  await from.fill("nowhere");
  await button(page, "Apply and save").click();

  await shows(page.locator(".field", { has: from }).locator(".error"), /nowhere/);
  assert.equal(await from.getAttribute("aria-invalid"), "true");
  assert.equal(rig.read("site.toml"), before);
  await photograph(page, "form");

  await page.keyboard.press("Control+A");
  await page.keyboard.type("do0\n");
  await shows(page, /^Saved/);
  const added = `\nchannels = [{ name = "echo", from = "do0" }]`;
  assert.equal(rig.read("site.toml"), before.replace("inputs = 1  ", "inputs = 2  ") + added);

  await button(page, "List its commands").click();
  await button(page, "self-test…").click();
  await button(page, "Run").click();
  await shows(page, /"ok": true/);
  await page.keyboard.press("Escape");
  await link(page, "Channels").click();
  await shows(row(page, "bench.echo"), "good");
  await link(page, "Audit").click();
  await shows(page, "refused");
  await photograph(page, "audit");
});

test("a plugin is uploaded, and made a provider", async (t) => {
  const rig = await plant(t);
  const page = await rig.signedIn("admin");
  await link(page, "Plugins").click();
  await page.getByLabel("Component").setInputFiles(`${GUESTS}/healthy.wasm`);
  await button(page, "Upload").click();
  await shows(page, /healthy is installed/);
  await photograph(page, "plugins");
  await button(page, "Use healthy").click();
  await page.getByLabel("Provider name").fill("newcomer");
  await button(page, "Add the provider").click();
  await shows(page, "not granted");
  assert.match(rig.read("site.toml"), /\[provider\.newcomer]\nplugin = "healthy"/);
});

test("a host that hangs or ends is shown as lost, and is found again", async (t) => {
  const rig = await plant(t, PLANT, "--json");
  const page = await rig.signedIn("operator");
  const lost = page.getByText("The host is lost.");
  await shows(row(page, "io.heat"), "21.5 °C");

  // No connection closes, as when a cable is pulled.
  const scanProcess = Number(rig.output.match(/"started","pid":(\d+)/)[1]);
  process.kill(scanProcess, "SIGSTOP");
  await lost.waitFor().finally(() => process.kill(scanProcess, "SIGCONT"));
  await lost.waitFor({ state: "hidden" });

  await rig.stop();
  await lost.waitFor();
  assert.ok(await page.getByText("good").first().isHidden());
  await photograph(page, "lost");
  rig.write("files/heat", "30");
  await rig.run(PLANT);
  await shows(row(page, "io.heat"), "30 °C");
  await lost.waitFor({ state: "hidden" });
});

test("text from a plugin stays text", async (t) => {
  const markup = "<img src=x onerror=alert(1)><b>x</b>";
  const channel = `{ name = "odd", type = "analog", label = "${markup}", unit = "<b>" }`;
  const rig = await plant(t, `${PLANT}channels = [${channel}]`);
  const page = await rig.signedIn("admin");
  const staysText = async (within, text) => {
    await within.getByText(text).first().waitFor();
    assert.equal(await page.locator("body :is(img, b, script)").count(), 0);
  };
  await staysText(row(page, "bench.odd"), markup);
  await button(page, "bench.odd").click();
  await staysText(page.getByRole("dialog"), "Force to (<b>)");
  await page.keyboard.press("Escape");

  // A schema that is all markup, holds itself, and names what every object inherits.
  const text = JSON.stringify(markup);
  const schema = `{ "type": "object", "properties": {
    ${text}: { "enum": [${text}], "description": ${text} },
    "again": { "$ref": "#" },
    "loop": { "$ref": "#/properties/loop" },
    "__proto__": { "type": "object", "properties": { "polluted": { "type": "string" } } } } }`;
  const body = `{ "config": {}, "defaults": {}, "revision": null, "schema": ${schema} }`;
  await page.route("**/providers/bench/config", (route) => route.fulfill({ body }), { times: 1 });
  await page.goto(`${rig.url}/#/providers/bench`);
  await staysText(page.locator("form label"), markup);
  await page.locator("summary", { hasText: "__proto__" }).click();
  await page.getByLabel("polluted").fill("yes");
  assert.equal(await page.evaluate(() => ({}).polluted), undefined);
  await page.getByLabel(markup).selectOption(markup);
  await button(page, "Apply and save").click();
  await staysText(page.locator("form .error"), "<img src=x");
});

test("a simulated input is set from a phone, and no page is wider than it", async (t) => {
  const rig = await plant(t, PLANT, "--simulate");
  const page = await rig.signedIn("admin", PHONE);
  await link(page, "Simulation").tap();
  await page.getByLabel("New value of io.heat").fill("77");
  await button(page, "Set io.heat").tap();
  rig.dinrail("force", "bench.di0", "on");
  for (const [path, text] of [
    ["channels", "77 °C"],
    ["simulation", "output"],
    ["providers", "running"],
    ["providers/io", "Apply and save"],
    ["scan", "Overruns"],
    ["plugins", "bundled"],
    ["audit", "done"],
  ]) {
    await page.goto(`${rig.url}/#/${path}`);
    await shows(page, text);
    await photograph(page, `phone-${path.replace("/", "-")}`);
    const width = await page.evaluate(() => document.documentElement.scrollWidth);
    assert.equal(width, PHONE.viewport.width, path);
  }
});

test("of 10,000 channels one page is drawn, and any can be found", async (t) => {
  const rig = await plant(t, PLANT.replaceAll(/(digital-\w+) = 1/g, "$1 = 4998"));
  const page = await rig.signedIn("operator");
  await shows(page, "1–100 of 10,000");
  await button(page, "Next page").click();
  await shows(page, "101–200 of 10,000");
  assert.equal(await page.locator("tbody tr").count(), 100);
  await page.getByLabel("Filter").fill("4997");
  await page.getByRole("switch", { name: "bench.do4997" }).click();
  await shows(row(page, "bench.di4997"), "on");
});

test("in the demo a driver spins, crashes and trespasses, and only its valve closes", async (t) => {
  const rig = new Rig(t);
  const page = await rig.open(await rig.start(["demo", "--json"], /"console","url":"(.+?)"/));
  for (const [mischief, report] of [
    ["spin", /over its .* budget/],
    ["crash", /as it was asked to/],
    ["trespass", /c0/],
  ]) {
    // The tank's own driver reads the flow switch behind the valve.
    await shows(row(page, "tank.dosing"), "on");
    await page.getByRole("switch", { name: `dosing.${mischief}` }).click();
    await shows(page.getByRole("alert"), report);
    await shows(row(page, "tank.dosing"), "off");
    await shows(row(page, "tank.level"), "good");
    await photograph(page, `demo-${mischief}`);
  }
  await link(page, "Providers").click();
  await shows(row(page, "dosing"), /as it was asked to/);
  await photograph(page, "providers");
  await link(page, "dosing").click();
  await shows(page.locator("li"), /c0/);
  await shows(page.locator("pre"), /write_outputs/);
  await photograph(page, "provider");
  await link(page, "Scan").click();
  await shows(page, "Overruns");
  await photograph(page, "scan");
});

test("with a history, a trend shows what happened before the page was opened", async (t) => {
  const rig = await plant(t, `${PLANT}\n[notifier.db]\nhistory = true\nflush = "40ms"\n`);
  const page = await rig.signedIn("viewer");
  await shows(row(page, "io.heat"), "21.5 °C");
  const recorded = (status) =>
    until(`a whole interval at ${status}`, () => {
      const query = ["unit:io/relay", "--fill", "1S", "--limit", "2", "--json"];
      const [{ points }] = JSON.parse(rig.dinrail("history", ...query));
      return points.every((point) => point.status === status);
    });
  const line = row(page, "io.relay").locator("path");

  // On a slow machine the pulse may be over a minute old before it is drawn.
  await until("the pulse in the trend", async () => {
    await page.goto(`${rig.url}/icon.svg`);
    rig.dinrail("set", "io.relay", "on");
    await recorded(1);
    rig.dinrail("set", "io.relay", "off");
    await recorded(0);
    await page.goto(rig.url);
    const pulse = line.and(page.locator('[d*="V0.0H"][d*="V100.0H"], [d*=" 0.0H"][d*="V100.0H"]'));
    return pulse.waitFor({ state: "attached", timeout: 20_000 }).then(
      () => true,
      () => false,
    );
  });
  await photograph(page, "history");
});
