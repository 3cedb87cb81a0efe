// Visits an exported page in Firefox, and prints what it saw: node firefox.mjs FIREFOX URL FOLDER
// Playwright drives only a build of its own, and Puppeteer drives Debian's.
import puppeteer from "puppeteer-core";

const [executablePath, url, folder] = process.argv.slice(2);
const extraPrefsFirefox = { "browser.download.folderList": 2, "browser.download.dir": folder };
// The window is sized at the start, since Firefox 140 lacks a command that setViewport sends.
const sized = { defaultViewport: null, args: ["--width=1366", "--height=900"] };
const browser = await puppeteer.launch({ browser: "firefox", executablePath, extraPrefsFirefox, ...sized });
try {
  const page = await browser.newPage();
  const seen = { errors: [] };
  page.on("pageerror", (error) => seen.errors.push(String(error)));
  const texts = async (selector) => {
    await page.waitForSelector("body[aria-busy=false]");
    return page.$$eval(selector, (found) => found.map((each) => each.textContent));
  };
  await page.goto(url);
  seen.key = await texts("#key li");
  await page.select("#variable", "n_verified");
  await page.click("#pin");
  await page.click("#to-best");
  await page.click("#pin");
  seen.pinned = await texts("#pinned [data-name=n_verified] td");
  await page.focus("[data-dim=prevalence] input");
  await page.keyboard.press("ArrowLeft");
  seen.prevalence = await texts("#details [data-name=prevalence] td");
  for (const button of ["#csv", "#png"]) {
    await page.click(button);
    await new Promise((resolve) => setTimeout(resolve, 3000));
    await page.bringToFront();
  }
  seen.message = await texts("#message");
  console.log(JSON.stringify(seen));
} finally {
  await browser.close();
}
