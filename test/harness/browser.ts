import { afterAll, expect, onTestFinished } from "vitest";
import { executablePath, launchChromium } from "./chromium.js";
import { isInstalled } from "./redis.js";

export const hasChromium = executablePath !== undefined || isInstalled("chromium");

let browser;
afterAll(() => browser?.close());

/** A page with a profile of its own. The test fails if the page throws, or breaks its content security policy. */
export async function openPage(url, options) {
  browser ??= await launchChromium();
  const context = await browser.newContext({ reducedMotion: "reduce", ...options });
  context.setDefaultTimeout(30_000);
  const page = await context.newPage();
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && problems.push(message.text()),
  );
  onTestFinished(async () => {
    await context.close();
    expect(problems).toEqual([]);
  });
  await page.goto(url);
  return page;
}
