import type { FunctionComponent } from "preact";
import { Access } from "./pages/access.js";
import { Aggregates } from "./pages/aggregates.js";
import { Anchors } from "./pages/anchors.js";
import { Backups } from "./pages/backups.js";
import { Blobs } from "./pages/blobs.js";
import { Checkpoints } from "./pages/checkpoints.js";
import { Deliveries } from "./pages/deliveries.js";
import { Home } from "./pages/home.js";
import { Keys } from "./pages/keys.js";
import { Projections } from "./pages/projections.js";
import { Sagas } from "./pages/sagas.js";
import { Schedules } from "./pages/schedules.js";
import { SpecPage } from "./pages/spec.js";
import { Tombstones } from "./pages/tombstones.js";
import { Write } from "./pages/write.js";
import type { IconName } from "./ui/icon.js";

export interface PageEntry {
  readonly path: string;
  readonly label: string;
  readonly icon: IconName;
  readonly Component: FunctionComponent;
  readonly worksWithoutSpec?: boolean;
}

/** The navigation, by heading. */
export const SECTIONS: Readonly<Record<string, readonly PageEntry[]>> = {
  "": [
    { path: "", label: "Home", icon: "pulse", Component: Home },
    { path: "aggregates", label: "Aggregates", icon: "layers", Component: Aggregates },
    { path: "write", label: "Write an event", icon: "pen", Component: Write },
    { path: "projections", label: "Projections", icon: "table", Component: Projections },
  ],
  Reactions: [
    { path: "sagas", label: "Sagas", icon: "steps", Component: Sagas },
    { path: "schedules", label: "Schedules", icon: "clock", Component: Schedules },
    { path: "deliveries", label: "Deliveries", icon: "send", Component: Deliveries },
  ],
  Setup: [
    { path: "spec", label: "Spec", icon: "code", Component: SpecPage, worksWithoutSpec: true },
    { path: "keys", label: "API keys", icon: "key", Component: Keys, worksWithoutSpec: true },
    { path: "access", label: "Access", icon: "lock", Component: Access },
    { path: "blobs", label: "Blobs", icon: "box", Component: Blobs, worksWithoutSpec: true },
  ],
  History: [
    { path: "backups", label: "Backups", icon: "archive", Component: Backups, worksWithoutSpec: true },
    { path: "checkpoints", label: "Checkpoints", icon: "flag", Component: Checkpoints },
    { path: "anchors", label: "Anchors", icon: "shield", Component: Anchors },
    { path: "tombstones", label: "Tombstones", icon: "erase", Component: Tombstones },
  ],
};
