// Uses the console as a person would, in headless Chromium, and prints what it saw as JSON.
//   console.cjs SCENARIO URL [SCREENSHOT]
const { execSync } = require("node:child_process");
const { chromium } = require("playwright-core");

const [scenario, url, screenshot] = process.argv.slice(2);

const cells = async (page) => {
  await page.getByText(/^Rows \d+ to|^No rows/).waitFor();
  return page
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
};
const tab = (page, name) => page.getByRole("tab", { name, exact: true }).click();
const run = (page) => page.getByRole("button", { name: "Run" }).click();

async function where(page, field, operator, value) {
  await page.getByRole("button", { name: "Add a condition" }).click();
  await page.getByLabel("Field", { exact: true }).last().selectOption({ label: field });
  await page.getByLabel("Operator").last().selectOption({ label: operator });
  await page.getByLabel("Value").last().fill(value);
}

/** The responses to the commands that the console shows, run as they are. */
async function commands(page) {
  const responses = {};
  for (const name of ["curl", "OData", "GraphQL", "MCP"]) {
    await tab(page, name);
    responses[name] = JSON.parse(execSync(`${await page.locator("pre").textContent()} -sS --noproxy '*'`));
  }
  return responses;
}

const scenarios = {
  async query(page) {
    await page.getByRole("link", { name: "tracks", exact: true }).click();
    await page.getByRole("heading", { name: "tracks" }).waitFor();
    await where(page, "Milliseconds", ">", "200000");
    await where(page, "Name", "contains", "e");
    for (const field of ["AlbumId", "MediaTypeId", "GenreId", "Bytes"])
      await page.getByRole("checkbox", { name: field }).uncheck();
    await page.getByRole("checkbox", { name: "artist" }).check();
    await page.getByLabel("Sort").selectOption({ label: "Milliseconds ↓" });
    await page.getByRole("spinbutton").fill("8");
    await run(page);
    const first = await cells(page);
    if (screenshot) await page.screenshot({ path: screenshot });
    await page.getByRole("button", { name: "Next page" }).click();
    await page.getByText("Rows 9 to").waitFor();
    const second = await cells(page);
    await tab(page, "Plan");
    return { first, second, plan: await page.locator("pre").textContent(), responses: await commands(page) };
  },

  async parameters(page) {
    await page.getByRole("link", { name: "customer-clv" }).click();
    await page.getByRole("textbox", { name: "id", exact: true }).fill("1");
    await run(page);
    return { rows: await cells(page), responses: await commands(page) };
  },

  async rules(page) {
    await page.getByRole("alert").waitFor();
    await page.getByLabel("Key or token").fill(process.env.TOKEN);
    await page.getByLabel("Tenant").fill("globex");
    await page.getByRole("button", { name: "Connect" }).click();
    await page.getByRole("link", { name: "projects", exact: true }).click();
    await page.getByRole("heading", { name: "projects" }).waitFor();
    const rows = await cells(page);
    await tab(page, "Plan");
    const plan = await page.locator("pre").textContent();
    if (screenshot) await page.screenshot({ path: screenshot });
    return { rows, plan, responses: await commands(page) };
  },

  async guarded(page) {
    const message = await page.getByRole("alert").textContent();
    await page.getByLabel("Key or token").fill("let-me-in");
    await page.getByRole("button", { name: "Connect" }).click();
    const rows = await cells(page);
    const restrictions = await page.getByText(/^Restrictions/).textContent();
    const following = page.waitForResponse(/\/stream\//);
    await tab(page, "Live");
    await following;
    await fetch(`${url}/rest/v1/items`, {
      method: "POST",
      headers: { "x-api-key": "let-me-in" },
      body: '{"id": 2, "name": "<i>new"}',
    });
    const event = await page.locator("pre").first().textContent();
    return { alert: message, rows, restrictions, event, markup: await page.locator("main img, main i").count() };
  },
};

(async () => {
  const executablePath = execSync("command -v chromium || command -v chromium-browser").toString().trim();
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"];
  const browser = await chromium.launch({ executablePath, args });
  try {
    const page = await browser.newPage({ viewport: { width: 1180, height: 700 } });
    page.setDefaultTimeout(120_000);
    const [errors, elsewhere] = [[], []];
    page.on("pageerror", (error) => errors.push(error.message));
    page.on("request", (request) => request.url().startsWith(url) || elsewhere.push(request.url()));
    await page.goto(url);
    console.log(JSON.stringify({ ...(await scenarios[scenario](page)), errors, elsewhere }));
  } finally {
    await browser.close();
  }
})();
