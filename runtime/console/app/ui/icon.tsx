import type { VNode } from "preact";

/** Strokes on a grid of 16. */
const PATHS = {
  alert: "M8 2 14.5 13.5h-13zM8 6.5v3M8 11.5v.01",
  archive: "M2 3h12v3H2zM3 6v7h10V6M6.5 9h3",
  box: "M8 1.5 14 4.5v7L8 14.5 2 11.5v-7zM2 4.5l6 3 6-3M8 7.5v7",
  check: "m3 8.5 3.5 3.5L13 4.5",
  clock: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2M8 5v3l2 1.5",
  close: "m4 4 8 8M12 4l-8 8",
  code: "M5 4.5 1.5 8 5 11.5M11 4.5 14.5 8 11 11.5M9 3 7 13",
  down: "M8 3v10M4 9l4 4 4-4",
  download: "M8 2v8M4.5 7 8 10.5 11.5 7M2.5 13.5h11",
  erase: "M2.5 4h11M6 4V2h4v2M4 4l.5 10h7L12 4M6.7 7v4M9.3 7v4",
  filter: "M2 4h12M4.5 8h7M6.5 12h3",
  flag: "M3.5 14V2.5h9l-2 3 2 3h-9",
  key: "M5 8a3 3 0 1 0 0 6 3 3 0 0 0 0-6M7.2 8.8 13.5 2.5M11.5 4.5l2 2",
  layers: "M8 2 14 5 8 8 2 5zM2 8l6 3 6-3M2 11l6 3 6-3",
  leave: "M6.5 2.5h-4v11h4M6.5 8H14M11 5l3 3-3 3",
  left: "M10 3.5 5.5 8l4.5 4.5",
  lock: "M3 7h10v7H3zM5.5 7V4.5a2.5 2.5 0 0 1 5 0V7M8 10v1",
  menu: "M2 4h12M2 8h12M2 12h12",
  pen: "M2.5 13.5 3 10.5l8-8L13.5 5l-8 8zM9.5 4 12 6.5",
  plus: "M8 3v10M3 8h10",
  pulse: "M1.5 8h3l2-5 3 10 2-5h3",
  right: "M6 3.5 10.5 8 6 12.5",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9M10.3 10.3 14 14",
  send: "M14 2 2 6.5 7 9l2.5 5zM14 2 7 9",
  shield: "M8 1.5 13.5 3.5V8c0 3-2.5 5.5-5.5 6.5C5 13.5 2.5 11 2.5 8V3.5zM5.5 8l2 2 3-3.5",
  steps: "M2 2h4v4H2zM10 10h4v4h-4zM4 6v3a3 3 0 0 0 3 3h3",
  switch: "m5 6 3-3 3 3M5 10l3 3 3-3",
  table: "M2 3h12v10H2zM2 6.5h12M6.5 6.5V13",
  upload: "M8 10.5v-8M4.5 5.5 8 2l3.5 3.5M2.5 13.5h11",
} as const;

export type IconName = keyof typeof PATHS;

export const Icon = ({ name }: { name: IconName }): VNode => (
  <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
);
