import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { PHONE, Rig, button, link, photograph, row, shows, until } from "./rig.js";

const ROOMY = `budget = "1s"\ntimeout = "60s"\nstale-after = "60s"`;

/** A Modbus device with one coil, which hangs up on each request while it is `silent`. */
async function coilDevice(t) {
  const device = { on: false, silent: false };
  const server = net.createServer((socket) => {
    socket.on("error", () => socket.destroy());
    socket.on("data", (request) => {
      if (device.silent) return socket.destroy();
      if (request[7] === 1) {
        return socket.write(
          Buffer.from([...request.subarray(0, 5), 4, request[6], 1, 1, +device.on]),
        );
      }
      assert.equal(request[7], 5, "it only takes reads and writes of one coil");
      device.on = request[10] !== 0;
      socket.write(request);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return Object.assign(device, { address: `127.0.0.1:${server.address().port}` });
}

const pump = (name, { address }) => `[provider.${name}]
plugin = "modbus"
${ROOMY}
config.points = [{ name = "pump", at = "c0", output = true }]
grant.link = { modbus = "tcp:${address}", reply-timeout = "3s", write = ["c0"], safe = { c0 = 0 } }
`;

test("debts of removed providers show on every page, until dismissed or paid", async (t) => {
  const rig = new Rig(t);
  const devices = { north: await coilDevice(t), south: await coilDevice(t) };
  const providers = Object.entries(devices).map(([name, device]) => pump(name, device));
  await rig.run(providers.join(""));
  const [page, phone] = [await rig.signedIn("admin"), await rig.signedIn("operator", PHONE)];
  for (const [name, device] of Object.entries(devices)) {
    await shows(row(page, `${name}.pump`), "good");
    await page.getByRole("switch", { name: `${name}.pump` }).click();
    await until("the pump to run", () => device.on);
    device.silent = true;
  }
  rig.write("site.toml", rig.read("site.toml").split("[provider")[0]);
  await link(page, "Plugins").click();
  await button(page, "Reload the site…").click();
  await button(page.getByRole("dialog"), "Reload").click();

  const banner = (within, { address }) =>
    within.getByLabel("Debts").locator(".banner", { hasText: address });
  for (const title of ["Scan", "Providers", "Channels"]) {
    await link(page, title).click();
    await shows(banner(page, devices.north), /^north, grant link: .*c0/);
    await shows(banner(page, devices.south), /^unavailable: /);
  }
  await shows(banner(phone, devices.north), "Outputs may be on");
  assert.equal(await phone.getByLabel("Debts").getByRole("button").count(), 0);
  await photograph(page, "debts");
  await photograph(phone, "debts-phone");

  for (const answer of ["Cancel", "Dismiss"]) {
    assert.doesNotMatch(rig.dinrail("audit"), /dismiss/);
    await banner(page, devices.north).getByRole("button").click();
    await shows(page.getByRole("dialog"), /may still be on/);
    await photograph(page, "dismiss");
    await button(page.getByRole("dialog"), answer).click();
  }
  await banner(phone, devices.north).waitFor({ state: "detached" });
  await shows(banner(page, devices.south), "Outputs may be on");
  devices.south.silent = false;
  await banner(page, devices.south).waitFor({ state: "detached" });
  assert.deepEqual([devices.north.on, devices.south.on], [true, false]);
});

test("an output that is not safe says so, and one that holds can be given a value", async (t) => {
  const rig = new Rig(t);
  Object.entries({ vent: "0", gate: "1", heat: "45" }).forEach(([name, value]) =>
    rig.write(`files/${name}`, value),
  );
  await rig.run(`[provider.io]
plugin = "sysfs"
${ROOMY}
safe = { vent = true, gate = "hold", heat = "hold" }
config.files = [
  { name = "vent", path = "vent", type = "digital", output = true },
  { name = "gate", path = "gate", type = "digital", output = true },
  { name = "heat", path = "heat", type = "analog", output = true },
]
[provider.io.grant.files]
sysfs = "files"
write = ["vent", "gate", "heat"]
safe = { vent = "0", gate = "hold", heat = "hold" }
`);
  const page = await rig.signedIn("operator");
  const dialog = page.getByRole("dialog");
  await shows(row(page, "io.vent"), "good");
  await shows(row(page, "io.vent"), /^Not safe: /);
  await shows(row(page, "io.gate"), "stale");
  await photograph(page, "not-safe");
  await button(page, "io.vent").click();
  await shows(dialog, /^Not safe: /);
  await button(dialog, "Close").click();

  const value = dialog.getByLabel("New value");
  for (const [name, enter, written] of [
    ["gate", () => value.selectOption("off"), 0],
    ["heat", () => value.fill("50"), 50],
  ]) {
    await button(page, `Set io.${name}`).click();
    assert.equal(await value.inputValue(), "");
    await enter();
    await button(dialog, "Set").click();
    await until(name, () => parseFloat(rig.read(`files/${name}`)) === written);
    await shows(row(page, `io.${name}`), "good");
  }
  await page.getByRole("switch", { name: "io.gate" }).waitFor();
});
