import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

export const executablePath =
  process.env.J17_TEST_CHROMIUM ??
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);

/** This list replaces Playwright's own, so it repeats the entries that matter here. */
const DISABLED_FEATURES = [
  // Each window would load two pages for its address bar, and start a spare process.
  ...["WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "SpareRendererForSitePerProcess"],
  // These use the network.
  ...["AimEnabled", "LensOverlay", "MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints"],
  ...["PreconnectToSearch", "SkipListAccountsWithoutGaiaCookies"],
  // These get in the way of automation.
  ...["AvoidUnnecessaryBeforeUnloadCheckSync", "DestroyProfileOnBrowserClose", "PaintHolding"],
  ...["HttpsUpgrades", "HttpsFirstBalancedModeAutoEnable"],
];

/** By default Chromium contacts Google's servers in the background. */
const args = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-software-rasterizer",
  `--disable-features=${DISABLED_FEATURES.join()}`,
];

export function launchChromium() {
  if (!executablePath) throw new Error("chromium is not installed. Install it, or set J17_TEST_CHROMIUM to its path.");
  return chromium.launch({ executablePath, args });
}
