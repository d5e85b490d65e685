import { useSyncExternalStore } from "react";

function subscribe(onChange: () => void) {
  addEventListener("hashchange", onChange);
  return () => removeEventListener("hashchange", onChange);
}

/** Addresses look like `#/mine`, `#/mine/<ticket id>`, `#/mine/new` and `#/team`. */
export function useRoute() {
  const [, section, detail] = useSyncExternalStore(subscribe, () => location.hash).split("/");
  return { section: section || "open", detail };
}
