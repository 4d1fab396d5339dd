import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { test } from "node:test";
import { Rig, button, link, photograph, row, shows, until } from "./rig.js";

/** A loopback address that is this test's alone. */
const BROKER = `127.127.${(process.pid >> 8) & 255}.${1 + (process.pid % 254)}`;
const MOSQUITTO = ["/usr/sbin/mosquitto"].find(fs.existsSync) ?? "mosquitto";

const site = (name, rest) => `name = "${name}"
[provider.io]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "10m"
config = { digital-inputs = 2, digital-outputs = 2 }

[notifier.plant]
mqtt = "mqtt://${BROKER}:18830"
timeout = "60s"
keep-alive = "1h"
announce = "1s"
${rest}`;

test("the fleet's hosts, a mirror's items and the notifiers show as they are", async (t) => {
  const [north, south] = [new Rig(t), new Rig(t)];
  north.write("mosquitto.conf", `listener 18830 ${BROKER}\nallow_anonymous true\n`);
  const broker = spawn(MOSQUITTO, ["-c", north.path("mosquitto.conf")], { stdio: "ignore" });
  t.after(() => broker.kill("SIGKILL"));
  await north.run(site("north", `control = ["unit:io/do0"]`));
  await south.run(
    site("south", `[mirror.far]\nnotifier = "plant"\nhost = "north"\nstale-after = "4m"`),
  );

  const page = await south.signedIn("operator");
  await link(page, "Fleet").click();
  for (const text of ["online", "run", "1 of 1 running", "live", "4 items"]) {
    await shows(row(page, "north"), text);
  }
  await shows(row(page, "south"), /this host/);
  await shows(row(page, "plant"), "online");
  await button(page, "Test plant").click();
  await shows(page, "plant works.");
  await photograph(page, "fleet");

  await link(page, "Items of far").click();
  await shows(row(page, "unit:far/io/do0"), "good");
  await page.getByRole("switch", { name: "unit:far/io/do0" }).click();
  await shows(row(page, "sensor:far/io/di0"), "1");
  await until("the one switch", async () => (await page.getByRole("switch").count()) === 1);
  await photograph(page, "mirror");
  await north.stop();
  await shows(row(page, "sensor:far/io/di0"), "stale");

  await link(page, "Fleet").click();
  await shows(row(page, "north"), "offline");
  broker.kill("SIGKILL");
  await once(broker, "close");
  await shows(row(page, "plant"), "offline");
  await shows(row(page, "south"), "the broker cannot be reached");
});
