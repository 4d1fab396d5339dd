// The real binary, and a headless Chromium that looks at its console.
//
// DINRAIL names the binary, CHROMIUM the browser, and SCREENSHOTS a folder for pictures.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

const DINRAIL = process.env.DINRAIL ?? path.join(import.meta.dirname, "../../target/debug/dinrail");
const PATIENCE_MS = 120_000;
export const PHONE = { viewport: { width: 375, height: 720 }, isMobile: true, hasTouch: true };

const browser = await chromium.launch({
  executablePath:
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
  ],
});
after(() => browser.close());

/** Waits until `probe` gives something. */
export async function until(what, probe) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(20)) {
    const found = await probe();
    if (found) return found;
  }
  assert.fail(`timed out waiting for ${what}`);
}

/** A scratch folder, and what runs in it until the end of `test`. */
export class Rig {
  output = "";
  folder = fs.mkdtempSync(path.join(tmpdir(), "dinrail-console-"));
  #options = {
    cwd: this.folder,
    env: {
      ...process.env,
      DINRAIL_STATE_DIR: this.path("state"),
      XDG_DATA_HOME: this.path("data"),
    },
  };

  constructor(test) {
    this.test = test;
    ["files", "plugins"].forEach((name) => fs.mkdirSync(this.path(name)));
    test.after(async () => {
      await this.stop();
      fs.rmSync(this.folder, { recursive: true });
    });
  }

  path(name) {
    return path.join(this.folder, name);
  }

  read(name) {
    return fs.readFileSync(this.path(name), "utf8").trim();
  }

  write(name, text) {
    fs.writeFileSync(this.path(name), text);
  }

  dinrail(...words) {
    return execFileSync(DINRAIL, words, { ...this.#options, stdio: "pipe" })
      .toString()
      .trim();
  }

  /** Gives the first group of `pattern`, once the output has it. */
  async start(words, pattern) {
    this.output = "";
    this.host = spawn(DINRAIL, words, this.#options);
    for (const stream of [this.host.stdout, this.host.stderr]) {
      stream.on("data", (text) => (this.output += text));
    }
    return until(pattern, () => {
      assert.equal(this.host.exitCode, null, this.output);
      return this.output.match(pattern)?.[1];
    });
  }

  /** Runs a site with `body` in its file. It keeps its port if it is run again. */
  async run(body, ...options) {
    const listen = this.url ? new URL(this.url).host : "127.0.0.1:0";
    const head = `plugin-dirs = ["plugins"]\nscan.stall-after = "60s"\napi.listen = "${listen}"\n`;
    this.write("site.toml", head + body);
    this.url = await this.start(["run", "site.toml", ...options], /listens on (\S+)\n/);
  }

  async stop() {
    if (this.host?.exitCode === null && this.host.kill()) await once(this.host, "close");
  }

  key(role) {
    return this.dinrail("key", "add", role, "--role", role);
  }

  /** The test fails if the page throws, breaks its content policy, or asks for anything elsewhere. */
  async open(url, device = { viewport: { width: 1200, height: 800 } }) {
    const context = await browser.newContext({ ...device, locale: "en-GB" });
    context.setDefaultTimeout(PATIENCE_MS);
    const [page, trouble] = [await context.newPage(), []];
    page.on("pageerror", (error) => trouble.push(error.stack));
    page.on(
      "console",
      (line) => /Content Security Policy|Trusted/.test(line.text()) && trouble.push(line.text()),
    );
    page.on("request", (request) => {
      const asked = request.url().split("#")[0];
      if (!asked.startsWith(new URL(url).origin) || asked.includes("dinrail_")) trouble.push(asked);
    });
    this.test.after(async () => {
      await photograph(page, `last-${this.test.name.slice(0, 20).replace(/\W/g, "-")}`);
      await context.close();
      assert.deepEqual(trouble, []);
    });
    await page.goto(url);
    return page;
  }

  signedIn(role, device) {
    return this.open(`${this.url}/#key=${this.key(role)}`, device);
  }
}

export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const link = (page, name) => page.getByRole("link", { name, exact: true });
export const row = (page, name) =>
  page.locator("tbody tr", { has: page.getByText(name, { exact: true }) });

/** Waits until `within` shows `text`: a whole string, or a pattern. */
export const shows = (within, text) =>
  within.getByText(text, { exact: true }).filter({ visible: true }).first().waitFor();

export async function photograph(page, name) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`) });
}
