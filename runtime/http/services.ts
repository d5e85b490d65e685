import type { Egress } from "../base/egress.js";
import type { Logger } from "../base/log.js";
import type { Compiler } from "../contract/compiler.js";
import type { ApiKeys } from "../control/api-keys.js";
import type { ContainerEngine } from "../control/containers/engine.js";
import type { EndUsers } from "../control/end-users/end-users.js";
import type { Instances } from "../control/instances.js";
import type { Activity } from "../control/monitoring/activity.js";
import type { Metrics } from "../control/monitoring/metrics.js";
import type { Recovery } from "../control/recovery.js";
import type { Registry } from "../control/registry.js";
import type { Tokens } from "../control/tokens.js";
import type { Usage } from "../control/usage.js";
import type { Users } from "../control/users.js";
import type { Collections } from "../engine/collections.js";
import type { Site } from "../engine/environment.js";
import type { Followers } from "../engine/feed/followers.js";
import type { Store } from "../store/store.js";
import type { ErrorLog } from "./error-log.js";
import type { Feature } from "./feature.js";
import type { LiveStreams } from "./live.js";
import type { RateLimiter } from "./rate-limit.js";
import type { Traffic } from "./traffic.js";

export interface Settings {
  readonly domain: string | undefined;
  /** How many proxies stand in front, each adding to `X-Forwarded-For`. */
  readonly proxies: number;
  /** Write keys have a rate limit of their own, and do not count against their address's. */
  readonly writeKeysApart: boolean;
  readonly nodeSecret: string | undefined;
  readonly metricsToken: string | undefined;
  readonly backupDir: string;
  /** Where `/_admin` acts when the host does not say: the environment that was loaded first. */
  home: Site | undefined;
}

/** The parts of one runtime. A route or a feature picks those that it needs. */
export interface Services {
  readonly features: readonly Feature[];
  /** The collections of all features. */
  readonly collections: readonly Collections[];
  readonly settings: Settings;
  readonly store: Store;
  readonly egress: Egress;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly activity: Activity;
  readonly errors: ErrorLog;
  readonly traffic: Traffic;
  readonly usage: Usage;
  readonly compiler: Compiler | undefined;
  readonly containers: ContainerEngine | undefined;
  readonly registry: Registry;
  readonly recovery: Recovery;
  readonly instances: Instances;
  readonly keys: ApiKeys;
  readonly users: Users;
  readonly tokens: Tokens;
  readonly endUsers: EndUsers;
  readonly limiter: RateLimiter | undefined;
  readonly followers: Followers;
  readonly live: LiveStreams;
}
