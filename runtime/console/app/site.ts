/** The instance and environment that the user has picked. */

import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { AnswerOf, EnvironmentName } from "../../admin-api.js";
import { Api, DataApi, url } from "./api.js";
import type { Schema } from "./schema-form/schema.js";

export const ENVIRONMENTS: readonly EnvironmentName[] = ["prod", "staging", "test"];

export interface EventType {
  readonly description?: string;
  readonly schema?: Schema;
  readonly creates?: boolean;
  readonly internal?: boolean;
  readonly earlier?: readonly unknown[];
  readonly renamed_from?: readonly string[];
  readonly retired?: boolean;
}

export interface QueryDefinition {
  readonly description?: string;
  readonly by?: readonly string[];
  readonly order_by?: string;
}

export interface ProjectionDefinition {
  readonly description?: string;
  readonly queries?: Readonly<Record<string, QueryDefinition>>;
}

export interface AggregateType {
  readonly description?: string;
  readonly id_pattern?: string;
  readonly unique?: Readonly<Record<string, readonly string[]>>;
  readonly queries?: Readonly<Record<string, QueryDefinition>>;
  readonly events?: Readonly<Record<string, EventType>>;
}

export interface Spec {
  readonly $defs?: Readonly<Record<string, Schema>>;
  readonly auth?: { readonly claims?: Schema };
  readonly agent_types?: readonly string[];
  readonly target_types?: readonly string[];
  readonly aggregate_types: Readonly<Record<string, AggregateType>>;
}

/** The server passes a spec on as plain JSON. It has been compiled, so it has the shape of `Spec`. */
export type Deployed = AnswerOf<"GET /api/instances/:instance/spec"> & { readonly spec: Spec };

export interface Site {
  readonly instance: string;
  readonly environment: EnvironmentName;
  /** Absent until the first deploy. */
  readonly deployed: Deployed | undefined;
  /** How far the test environment's clock has been moved ahead. */
  readonly clockOffsetMs: number;
  readonly types: ReadonlyMap<string, AggregateType>;
  /** The admin routes. A path's `:instance` and `:environment` default to this site's. */
  readonly admin: Api<"instance" | "environment">;
  readonly data: DataApi;
  /** The address of one of its pages. */
  href(path?: string): string;
}

export function createSite(
  instance: string,
  environment: EnvironmentName,
  deployed: Deployed | undefined,
  clockOffsetMs = 0,
): Site {
  return {
    instance,
    environment,
    deployed,
    clockOffsetMs,
    types: new Map(Object.entries(deployed?.spec.aggregate_types ?? {})),
    admin: new Api({ instance, environment }),
    data: new DataApi(instance, environment),
    href: (path = "") => url`#/${instance}/${environment}` + path,
  };
}

export const SiteContext = createContext(createSite("", "test", undefined));

export const useSite = (): Site => useContext(SiteContext);
