// The site as the console knows it. Pages only read this; connection.js keeps it current.

import { ScanTimes } from "./scan-times.js";
import { Trends } from "./trends.js";

const ROLES = ["viewer", "operator", "admin"];
/** Every ordinary stop has debts for a moment, and those must not flash a banner. */
const DEBT_GRACE_MS = 1000;

export class Site {
  /** @type {Map<string, Channel>} */
  channels = new Map();
  /** @type {Map<string, Channel>} The channels that have a force, as of the last poll. */
  forces = new Map();
  /** @type {Provider[]} */
  providers = [];
  /** @type {Map<string, Debt & { seenAt: number }>} By id. */
  #owed = new Map();
  /** @type {Map<string, Debt>} Those of them that have outlasted their grace. */
  debts = new Map();
  /** @type {Scan | undefined} */
  scan;
  scanTimes = new ScanTimes();
  trends = new Trends();
  /** @type {Date | undefined} Since when nothing here can be trusted. */
  lostAt;
  /** Asks the host at once for what the stream does not carry. */
  poll = () => {};

  /** @param {Identity} identity */
  constructor(identity) {
    this.identity = identity;
  }

  /** Whether to offer what takes `role`. The host decides. @param {Role} role */
  may(role) {
    return ROLES.indexOf(this.identity.role) >= ROLES.indexOf(role);
  }

  /** The same for what concerns the whole site. @param {Role} role */
  mayEverywhere(role) {
    return this.may(role) && this.identity.groups.length + this.identity.read_groups.length === 0;
  }

  /** @param {Channel[]} channels */
  setChannels(channels) {
    this.channels = byName(channels);
    this.forces = byName(channels.filter((channel) => channel.force));
    channels.forEach((channel) => this.trends.record(channel));
  }

  /** @param {Pick<Channel, "name" | "value" | "quality">} change */
  changeChannel({ name, value, quality }) {
    const channel = this.channels.get(name);
    if (channel) this.trends.record(Object.assign(channel, { value, quality }));
  }

  /**
   * @param {Scan} scan
   * @param {Provider[]} providers
   * @param {Channel[]} forced
   * @param {Debt[]} debts
   */
  setStatus(scan, providers, forced, debts) {
    this.scan = scan;
    this.providers = providers;
    this.forces = byName(forced);
    this.scanTimes.record(scan);
    const now = performance.now();
    const seenAt = (/** @type {Debt} */ { id }) => this.#owed.get(id)?.seenAt ?? now;
    this.#owed = new Map(debts.map((debt) => [debt.id, { ...debt, seenAt: seenAt(debt) }]));
    this.debts = new Map([...this.#owed].filter(([, debt]) => now - debt.seenAt >= DEBT_GRACE_MS));
  }

  /** In stop, a force does not show in an output's quality. @param {Channel} channel */
  qualityOf(channel) {
    return this.forces.has(channel.name) && channel.quality === "good" ? "forced" : channel.quality;
  }

  lose() {
    this.lostAt ??= new Date();
    this.trends.interrupt();
  }
}

const byName = (/** @type {Channel[]} */ channels) =>
  new Map(channels.map((channel) => [channel.name, channel]));
