// Every page, in the order of the bar. `#/PATH/NAME` opens one.

/** @import { Site } from "../site.js" */
import { auditPage } from "./audit.js";
import { channelsPage } from "./channels.js";
import { fleetPage } from "./fleet.js";
import { mirrorPage } from "./mirror.js";
import { pluginsPage } from "./plugins.js";
import { providerPage } from "./provider.js";
import { providersPage } from "./providers.js";
import { scanPage } from "./scan.js";
import { simulationPage } from "./simulation.js";

/**
 * @typedef {object} Page
 * @property {string} path
 * @property {string} title
 * @property {(site: Site, name?: string) => View} view
 * @property {(site: Site) => boolean} [offered] Whether the bar has it.
 */

/** @type {Page[]} */
export const PAGES = [
  { path: "channels", title: "Channels", view: channelsPage },
  {
    path: "providers",
    title: "Providers",
    view: (site, name) => (name ? providerPage(site, name) : providersPage(site)),
  },
  { path: "scan", title: "Scan", view: scanPage },
  {
    path: "simulation",
    title: "Simulation",
    view: simulationPage,
    offered: (site) => !!site.scan?.simulated,
  },
  {
    path: "fleet",
    title: "Fleet",
    view: (site, name) => (name ? mirrorPage(site, name) : fleetPage(site)),
    offered: (site) => site.mayEverywhere("viewer"),
  },
  {
    path: "plugins",
    title: "Plugins",
    view: pluginsPage,
    offered: (site) => site.mayEverywhere("viewer"),
  },
  {
    path: "audit",
    title: "Audit",
    view: auditPage,
    offered: (site) => site.mayEverywhere("admin"),
  },
];
