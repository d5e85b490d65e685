/** Builds the page for coding assistants from sections of the manual, so that the two cannot disagree. */
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { packageFile } from "../runtime/contract/package-files.js";

/** In the outline, a line like `<!-- tick.md#paths -->` or `<!-- tick.md#tick as Handlers -->` stands for a section. */
const PLACEHOLDER = /^<!-- (\S+)#(\S+)(?: as (.+))? -->$/gm;

const readPackageFile = (path: string): string =>
  readFileSync(join(dirname(packageFile("#package")), path), "utf8").replaceAll("\r\n", "\n");

export function buildGuide(): string {
  const outline = readPackageFile("cli/starter/guide.md");
  const guide = outline.replace(PLACEHOLDER, (_, page: string, anchor: string, title: string | undefined) => {
    const section = sectionsOf(readPackageFile(`docs/${page}`)).find(({ heading }) => anchorOf(heading) === anchor);
    if (!section) throw new Error(`docs/${page} has no section #${anchor}, which cli/starter/guide.md names`);
    return `## ${title ?? section.heading}\n\n${compact(section.lines, page)}\n`;
  });
  return `${guide.trimEnd()}\n`;
}

interface Line {
  readonly text: string;
  readonly isCode: boolean;
}

/** A section ends at the next heading of any level, so it does not include its subsections. */
interface Section {
  readonly heading: string;
  readonly lines: Line[];
}

function sectionsOf(markdown: string): Section[] {
  const sections: Section[] = [];
  let isCode = false;
  for (const text of markdown.split("\n")) {
    if (text.startsWith("```")) isCode = !isCode;
    const heading = isCode ? undefined : /^#+ (.+)/.exec(text)?.[1];
    if (heading) sections.push({ heading, lines: [] });
    else sections.at(-1)?.lines.push({ text, isCode });
  }
  return sections;
}

const anchorOf = (heading: string): string =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");

/** Removes the padding from tables. A link becomes its text and the name of its page, since its path would not resolve. */
function compact(lines: readonly Line[], page: string): string {
  const plainLink = (_: string, label: string, file: string): string =>
    file === "" || file === page ? label : `${label} (${file})`;
  return lines
    .map(({ text, isCode }) => {
      if (isCode) return text;
      const unpadded = text.startsWith("|") ? text.replace(/ {2,}/g, " ").replace(/-{4,}/g, "---") : text;
      return unpadded.replace(/\[([^[\]]+)\]\(([^)#]*)[^)]*\)/g, plainLink);
    })
    .join("\n")
    .trim();
}
