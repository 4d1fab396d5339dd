// What the API sends, as far as the console reads it. /api/v1/openapi.json has the rest.

type Value = boolean | number;
type Json = null | boolean | number | string | Json[] | JsonObject;
type JsonObject = { [key: string]: Json };
type Role = "viewer" | "operator" | "admin";

interface Identity {
  name: string;
  role: Role;
  groups: string[];
  read_groups: string[];
}

interface Channel {
  name: string;
  kind: "digital-input" | "analog-input" | "digital-output" | "analog-output";
  label: string;
  unit: string;
  min: number | null;
  max: number | null;
  value: Value | null;
  quality: "good" | "stale" | "fault" | "forced" | "simulated";
  force: { value: Value; remaining_ms: number | null } | null;
  writer: string | null;
  not_safe?: string;
}

interface Series {
  item: string;
  points: { time: number; status: number | null; value: number | string | null }[];
}

interface Distribution {
  p50: number;
  p99: number;
  max: number;
}

/** Each bucket's upper end in microseconds, and its count. */
type Histogram = [number, number][];

interface Scan {
  mode: "run" | "stop";
  period_us: number;
  simulated: boolean;
  scans: number;
  overruns: number;
  busy_us: Distribution;
  late_us: Distribution;
  busy_histogram: Histogram;
  late_histogram: Histogram;
}

interface GrantRequest {
  name: string;
  reason: string;
  grant: JsonObject;
}

interface Provider {
  name: string;
  plugin: string;
  version: string;
  state: string;
  reason: string | null;
  faults: number;
  denials: number;
  cpu_us: Distribution;
  wait_us: Distribution;
  period_us: number;
  budget_us: number;
  grants: Record<string, JsonObject>;
  requests: GrantRequest[];
  last_fault: {
    time: number;
    reason: string | null;
    call: string | null;
    backtrace: string[];
  } | null;
  denied: string[];
  not_safe: Record<string, string>;
}

interface Debt {
  id: string;
  provider: string;
  grant: string;
  device: string;
  reason: string;
}

interface IoPlugin {
  id: string;
  name: string;
  summary: string;
  version: string;
  author: string;
  source: string;
  signer: string | null;
}

interface Point {
  name: string;
  label: string;
  kind: "digital" | "analog" | "text";
  direction: "input" | "output";
  value: Value | string;
  unit: string;
}

interface Item {
  id: string;
  status: number;
  value: number | string | null;
  quality: Channel["quality"];
  actions_enabled?: boolean;
}

interface FleetHost {
  name: string;
  notifier: string;
  local: boolean;
  state: "online" | "offline" | "stale";
  reason: string | null;
  seen: number | null;
  version: string | null;
  mode: Scan["mode"] | null;
  items: number | null;
  providers: number | null;
  providers_running: number | null;
  mirrors: { name: string; live: boolean; reason: string | null; items: number }[];
}

interface Notifier {
  name: string;
  kind: string;
  target: string;
  state: "starting" | "online" | "offline";
  reason: string | null;
  sent: number;
  queued: number;
  dropped: number;
}

interface AuditEntry {
  time: number;
  who: string;
  from: string | null;
  what: string;
  refused: string | null;
}

type Changes = Record<"added" | "removed" | "swapped" | "restarted" | "failures", string[]>;

interface Problem {
  pointer: string | null;
  message: string;
}

type Notice =
  | ({ event: "channel" } & Pick<Channel, "name" | "value" | "quality">)
  | { event: "heartbeat"; time: number }
  | { event: "provider"; state: string }
  | { event: "dropped"; provider?: string }
  | { event: "mode" | "reload" | "safe" };

/** A part of the screen. `update` brings it up to date, several times a second. */
interface View {
  element: HTMLElement;
  update?: () => void;
}

/** A list that is read again and again. Its `element` says why that failed. */
interface Polled<Entry> extends Required<View> {
  entries: Map<string, Entry>;
}
