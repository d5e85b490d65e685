import { printable } from "../terminal.js";

/** Aligned columns under their names. Put a user's text last: its width on the screen is not its length. */
export function table<Row>(rows: readonly Row[], columns: readonly (keyof Row & string)[]): string {
  const cells = [
    columns.map((name) => name.toUpperCase()),
    ...rows.map((row) => columns.map((name) => printable(String(row[name] ?? "-")))),
  ];
  const widths = columns.map((_, at) => cells.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), 0));
  return cells
    .map((row) =>
      row
        .map((cell, at) => cell.padEnd(widths[at] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}
