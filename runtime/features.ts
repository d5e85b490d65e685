import { access } from "./features/access/feature.js";
import { admin } from "./features/admin/feature.js";
import { audit } from "./features/audit/feature.js";
import { backups } from "./features/backups/feature.js";
import { blobs } from "./features/blobs/feature.js";
import { checkpoints } from "./features/checkpoints/feature.js";
import { webConsole } from "./features/console/feature.js";
import { erasure } from "./features/erasure/feature.js";
import { geo } from "./features/geo/feature.js";
import { listeners } from "./features/listeners/feature.js";
import { monitoring } from "./features/monitoring/feature.js";
import { projections } from "./features/projections/feature.js";
import { queries } from "./features/queries/feature.js";
import { sagas } from "./features/sagas/feature.js";
import { schedules } from "./features/schedules/feature.js";
import { transfer } from "./features/transfer/feature.js";
import { core } from "./http/core.js";

/**
 * Every feature of the runtime. `core` comes last: its routes, such as `/:type/:id`, would match the others' paths, and
 * its erasers remove snapshots and audit entries, which the others may write.
 */
export const FEATURES = [
  access,
  admin,
  audit,
  backups,
  blobs,
  checkpoints,
  erasure,
  geo,
  listeners,
  monitoring,
  projections,
  queries,
  sagas,
  schedules,
  transfer,
  webConsole,
  core,
] as const;
