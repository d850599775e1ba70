// Keeps the dashboard up to date from /api/state. Whatever comes from there is set as text, never as markup.
"use strict";

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
const MOST_CARDS = 60;
const STATES = { ok: "✓ reporting", waiting: "waiting", watching: "only watching",
  alone: "! alone", silent: "! silent", offline: "! offline" };
const drawn = {};
let answeredAt = null;

const byId = (id) => document.getElementById(id);
const number = (value, digits = 0) =>
  (Number(value.toFixed(digits)) + 0).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const amount = (value) => (value ? number(value, Math.abs(value) < 100 ? 1 : 0) : "–");
const isFlagged = (site) => STATES[site.state].startsWith("!");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function local(state, time, withDay) {
  const day = withDay ? { day: "numeric", month: "short", year: "numeric" } : {};
  return new Date(time).toLocaleString("en-GB", { timeZone: state.timezone, hour: "2-digit", minute: "2-digit", ...day });
}

function card(state, site) {
  const mark = element("span", isFlagged(site) ? "bad" : "good", STATES[site.state]);
  const seconds = (Date.parse(state.now) - Date.parse(site.last_report_at)) / 1000;
  const age = seconds < 120 ? `${seconds} s` : seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
  const heard = site.last_report_at ? `Reported ${age} ago.` : "No report since the controller started.";
  const order = site.setpoints ? ` Order for ${local(state, site.setpoints.start)}.` : "";
  const made = element("div", isFlagged(site) ? "card flagged" : "card",
    element("h3", "", site.name, mark), element("p", "soft", heard + order));
  Object.assign(made.dataset, { microgrid: site.name, state: site.state });
  if (!site.setpoints) return made;

  const kw = (kwh) => (kwh * 60) / state.interval_minutes;
  const { electric, heat } = site.trades;
  const rows = [
    ["Load", kw(site.report.electric_load_kwh), kw(site.report.heat_load_kwh)],
    ["Sun", kw(site.report.pv_kwh), kw(site.report.solar_heat_kwh)],
    ...Object.entries(site.setpoints.units).map(([name, power]) => [name, power.electric_kw, power.heat_kw]),
    ["From neighbours", kw(electric.receive_kwh - electric.send_kwh), kw(heat.receive_kwh - heat.send_kwh)],
    ["From the grid", kw(electric.buy_kwh - electric.sell_kwh), 0],
  ];
  const head = element("tr", "", ...["kW", "Electric", "Heat"].map((title) => element("th", "", title)));
  const body = rows.map(([title, ...values]) =>
    element("tr", "", element("th", "", title), ...values.map((value) => element("td", "", amount(value)))));
  made.append(element("table", "", element("thead", "", head), element("tbody", "", ...body)));
  return made;
}

// The one line that says whether everything is well.
function verdict(state) {
  if (!state.broker_connected) return [false, `No broker: ${state.broker_problem ?? "connecting"}. The sites supply themselves.`];
  if (state.overdue) return [false, "No plan has been made for two intervals, so what is shown is stale. Check the nodes."];
  const flagged = state.microgrids.filter(isFlagged).length;
  const troubles = [[flagged, "microgrid needs attention", "microgrids need attention"], [state.alarms.length, "alarm is open", "alarms are open"]]
    .filter(([count]) => count).map(([count, one, many]) => `${count} ${count === 1 ? one : many}`);
  if (troubles.length) return [false, `${troubles.join(", and ")}.`];
  return [true, state.latest_start ? "All is well." : "Waiting for the first reports."];
}

function say(isWell, text) {
  byId("status").className = isWell ? "notice well" : "notice";
  if (byId("status").textContent !== text) byId("status").textContent = text;
}

function show(state) {
  document.title = `${state.community}: Commonwatt`;
  byId("community").textContent = state.community;
  byId("subtitle").textContent = state.latest_start ? `Latest plan: ${local(state, state.latest_start, true)} (${state.timezone})` : "";
  say(...verdict(state));
  byId("alarms").replaceChildren(...state.alarms.slice(0, MOST_CARDS).map((alarm) =>
    element("p", "notice", element("b", "", `${alarm.microgrid ?? "Community"}: `), `${alarm.message}. ${alarm.advice}`)));

  byId("saving").textContent = `${number(state.standalone_cost - state.cost, 2)} ${state.currency}`;
  byId("cost").textContent = `${number(state.cost, 2)} ${state.currency}`;
  const trades = (["ok", "watching"].map((wanted) => state.microgrids.find((site) => site.state === wanted)).find(Boolean))?.trades;
  for (const carrier of ["electric", "heat"]) {
    byId(`${carrier}-price`).textContent = trades ? `${Number(trades[carrier].price.toPrecision(4))} ${state.currency}/kWh` : "–";
  }

  const crowded = state.microgrids.length > MOST_CARDS;
  const sites = crowded ? state.microgrids.toSorted((a, b) => isFlagged(b) - isFlagged(a)) : state.microgrids;
  byId("microgrids").replaceChildren(...sites.slice(0, MOST_CARDS).map((site) => card(state, site)));
  byId("more").textContent = crowded ? `${MOST_CARDS} of ${sites.length} microgrids, those that need attention first.` : "";

  for (const [span, view] of Object.entries(state.charts)) {
    const text = JSON.stringify(view);
    byId(span).hidden = !view.times.length;
    // Drawing again would undo the reader's zoom.
    if (view.times.length && text !== drawn[span]) {
      for (const chart of byId(span).querySelectorAll("[data-chart]")) drawChart(chart, view);
    }
    drawn[span] = text;
  }
}

async function poll() {
  let state = null;
  try {
    const response = await fetch("api/state", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.ok) state = await response.json();
  } catch {
    // Shown as stale below.
  }
  setTimeout(poll, POLL_MS);
  document.body.classList.toggle("stale", !state);
  if (state) {
    answeredAt = new Date();
    show(state);
  } else {
    const since = answeredAt ? ` since ${answeredAt.toLocaleTimeString("en-GB")}` : "";
    say(false, `This page is stale: the controller has not answered${since}.`);
  }
}

poll();
