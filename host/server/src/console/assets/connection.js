// Keeps a Site current, and marks it lost as soon as it may not be.
//
// The stream is opened first and the state read second, so no change falls between them.

import { Failure, events, get, send } from "./api.js";

/** @import { Site } from "./site.js" */

/** The host sends a heartbeat every second. */
const SILENCE_MS = 3000;
/** When events arrive this much later than they did, a fresh start is quicker than the backlog. */
const LAG_SECONDS = 2;
const RETRY_MS = 1000;

/**
 * Returns only once the key is refused, and says why.
 * @param {Site} site
 */
export async function follow(site) {
  for (;;) {
    const connection = new Connection(site);
    try {
      await connection.run();
    } catch (error) {
      if (error instanceof Failure && [401, 403].includes(error.status)) return error.message;
      site.lose();
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    } finally {
      connection.close();
    }
  }
}

class Connection {
  #ending = new AbortController();
  #silence = 0;
  #leastDelay = Infinity;
  /** @type {Notice[] | undefined} Changes that came while the channels were being read. */
  #meanwhile;

  /** @param {Site} site */
  constructor(site) {
    this.site = site;
  }

  /** Returns if it has fallen behind, and throws if it has lost the host. */
  async run() {
    this.#expectMore();
    const only = "channel,provider,mode,safe,reload";
    const stream = await send(`events?only=${only}`, { signal: this.#ending.signal });
    const poll = (this.site.poll = this.#oneAtATime(() => this.#readStatus()));
    const readAll = this.#oneAtATime(() => this.#readAll());
    readAll();
    for await (const notices of events(stream)) {
      this.#expectMore();
      for (const notice of notices) {
        if (notice.event === "channel") {
          this.site.changeChannel(notice);
          this.#meanwhile?.push(notice);
        } else if (notice.event === "heartbeat" && this.#lags(notice.time)) {
          return;
        } else if (mayChangeChannels(notice)) {
          readAll();
        } else {
          poll();
        }
      }
    }
    throw new Failure(0, "The host ended the stream.");
  }

  close() {
    clearTimeout(this.#silence);
    this.#ending.abort();
  }

  #expectMore() {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.close(), SILENCE_MS);
  }

  /** The two clocks may differ, so only a growing difference counts. @param {number} sent */
  #lags(sent) {
    const delay = Date.now() / 1000 - sent;
    this.#leastDelay = Math.min(this.#leastDelay, delay);
    return delay > this.#leastDelay + LAG_SECONDS;
  }

  async #readAll() {
    const meanwhile = (this.#meanwhile = /** @type {Notice[]} */ ([]));
    const [channels] = await Promise.all([get("channels"), this.#readStatus()]);
    this.#meanwhile = undefined;
    if (this.#ending.signal.aborted) return;
    this.site.setChannels(channels);
    meanwhile.forEach((notice) => notice.event === "channel" && this.site.changeChannel(notice));
    this.site.lostAt = undefined;
  }

  async #readStatus() {
    const status = await Promise.all([
      get("scan"),
      get("providers"),
      get("channels?forced=true"),
      get("debts"),
    ]);
    if (!this.#ending.signal.aborted) this.site.setStatus(...status);
  }

  /**
   * Calls that come while `read` runs make it run once more. A failure ends the connection.
   * @param {() => Promise<void>} read
   */
  #oneAtATime(read) {
    let [running, owed] = [false, false];
    return async () => {
      owed = true;
      if (running) return;
      for (running = true; owed && !this.#ending.signal.aborted;) {
        owed = false;
        await read().catch(() => this.close());
      }
      running = false;
    };
  }
}

/** A provider may declare its channels only once its device answers. @param {Notice} notice */
function mayChangeChannels(notice) {
  return (
    notice.event === "reload" ||
    (notice.event === "dropped" && !notice.provider) ||
    (notice.event === "provider" && notice.state === "running")
  );
}
