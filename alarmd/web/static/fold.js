// An incident in the shape of one alarm, so that the banner, the queue, the card and the procedure can show it.
// It is worked out here from its alarms, so it is right whichever node each of them came from.

import { live, queue } from "./live.js";

const STEPS = {
  acknowledge: "Acknowledge",
  dispatch: "Dispatch",
  callbacks: "Welfare callbacks",
  update_units: "Update the units",
  arrive: "Unit on scene",
  clear: "Clear",
};
// What only that alarm's own card can do.
const QUESTIONS = ["spoke", "nature", "car"];
const SPOKEN = new Intl.ListFormat("en");

// By id, the incidents as last folded. One is made again only when an alarm in it has changed.
let incidents = new Map();

const unique = (values) => [...new Set(values.filter(Boolean))];
const uniqueBy = (items, key) => [...new Map(items.map((item) => [key(item), item])).values()];
const isSounding = (alarm) => alarm.state === "unacknowledged";
const inOrder = (a, b) => a.raised - b.raised || a.in_incident.position - b.in_incident.position;

export function foldedQueue() {
  const alarms = queue();
  const groups = new Map();
  for (const alarm of alarms.filter(({ incident }) => incident)) {
    if (!groups.has(alarm.incident)) groups.set(alarm.incident, []);
    groups.get(alarm.incident).push(alarm);
  }
  const now = new Map();
  for (const [id, members] of groups) {
    const known = incidents.get(id);
    members.sort(inOrder);
    const same = known?.members.length === members.length && known.members.every((each, n) => each === members[n]);
    if (members.length > 1) now.set(id, same ? known : fold(id, members));
  }
  incidents = now;
  return unique(alarms.map((alarm) => now.get(alarm.incident) ?? alarm));
}

// An open alarm or incident.
export const find = (id) => incidents.get(id) ?? live.alarms.get(id);
// What stands for this alarm in the queue.
export const rowOf = (id) => incidents.get(live.alarms.get(id)?.incident) ?? find(id);
// Under /api/v1 for its actions, and by itself for its printable record.
export const pathOf = (alarm) => `/${alarm.members ? "incidents" : "alarms"}/${alarm.id}`;

function fold(id, members) {
  const [first] = members;
  const latest = members.reduce((a, b) => (Date.parse(b.last_at) >= Date.parse(a.last_at) ? b : a));
  const buildings = uniqueBy(members, ({ place, location }) => (place.building || location).toLowerCase());
  const location = buildings.map(({ place, location }) => place.building || location).join(", ");
  const floors = unique(members.map(({ place }) => place.floor)).sort((a, b) =>
    a.localeCompare(b, "en", { numeric: true }),
  );
  const incident = {
    ...first,
    id,
    members,
    first,
    latest,
    location,
    floors: buildings.length === 1 ? floors : [],
    place: { ...first.place, building: location, inside: "", extension: "", notes: "" },
    title: `Incident of ${members.length} alarms`,
    priority: Math.min(...members.map(({ priority }) => priority)),
    state: members.some(isSounding) ? "unacknowledged" : "acknowledged",
    acknowledged_at: members.find((alarm) => alarm.acknowledged_at)?.acknowledged_at,
    handler: members.find((alarm) => alarm.handler)?.handler,
    // The sum rises with every press, which is what makes a new one notify.
    presses: members.reduce((sum, { count }) => sum + count, 0),
    count: 1,
    cad_number: first.in_incident.number,
    cad_links: uniqueBy(
      members.flatMap((alarm) => alarm.cad_links).filter(({ state }) => state === "overdue" || state === "duplicate"),
      ({ cad, state }) => cad + state,
    ),
    escalation: members.find(({ escalation }) => escalation && !escalation.over)?.escalation,
    recorded: members.every((alarm) => alarm.recorded),
    callbacksHeld: members.some((alarm) => alarm.in_incident.callbacks_held),
    callbacksWait: members.some((alarm) => alarm.in_incident.callbacks_held && alarm.callback.waiting),
    widespread: members.some((alarm) => alarm.in_incident.widespread),
    callback: {},
    units: unitsOf(members),
    prompts: promptsOf(members),
    proposed_dispositions: unique(members.flatMap((alarm) => alarm.proposed_dispositions)),
    left_undone: unique(members.flatMap(leftUndone)),
    response: (members.find(({ response }) => response[0] === "emergency") ?? first).response,
    ...Object.fromEntries(
      ["device", "call", "complainant", "cancel", "restored_at", "related"].map((key) => [key, null]),
    ),
    ...Object.fromEntries(
      ["held", "major_incident", "channel_held", "alert_tone"].map((key) => [key, members.some((alarm) => alarm[key])]),
    ),
  };
  incident.steps = stepsOf(members);
  incident.next_step = incident.steps.find(({ status }) => status === "todo").id;
  incident.detail = `${kindsOf(members)}. ${whereAndWhen(incident)}`;
  incident.air_line = airLine(incident);
  return incident;
}

const leftUndone = (alarm) =>
  alarm.left_undone.filter((step) => step === "dispatch" || alarm.in_incident.needs_callback);

export const wantsCallback = (alarm) => leftUndone(alarm).includes("callback");

function unitsOf(members) {
  const units = members.flatMap((alarm) => alarm.units);
  // The last of a call sign stands, so one that is still on its way to any alarm shows as that.
  const progress = (unit) => (unit.cleared_at ? 0 : unit.arrived_at ? 1 : 2);
  const standing = uniqueBy(
    units.toSorted((a, b) => progress(a) - progress(b)),
    ({ unit }) => unit,
  );
  return unique(units.map(({ unit }) => unit)).map((name) => standing.find(({ unit }) => unit === name));
}

function promptsOf(members) {
  const prompts = members.flatMap((alarm) => {
    const question = alarm.steps.find(({ id, status }) => QUESTIONS.includes(id) && status === "todo");
    const own = question
      ? [{ id: alarm.id, text: `${alarm.place.inside || alarm.location}: ${question.name}`, member: true }]
      : [];
    return [...own, ...alarm.prompts];
  });
  return uniqueBy(prompts, ({ id, ask, member }) => (ask || member ? id : id.slice(0, id.lastIndexOf("/"))));
}

function stepsOf(members) {
  return Object.entries(STEPS).map(([id, name]) => {
    const own = id === "callbacks" ? "callback" : id;
    const counts = (alarm) => alarm.in_incident.needs_callback || !["callback", "update_units"].includes(own);
    const steps = members.filter(counts).flatMap((alarm) => alarm.steps.filter((step) => step.id === own));
    const has = (status) => steps.some((step) => step.status === status);
    // The units cannot be told of a callback that is held, and the arrival must not wait behind either.
    const waits = id === "update_units" && members.some(wantsCallback);
    const status = ["todo", "held", "done", "skipped"].find(has) ?? "not_needed";
    const at = status === "done" ? steps.find((step) => step.at)?.at : null;
    return { id, name, status: waits && status === "todo" ? "held" : status, at };
  });
}

function kindsOf(members) {
  const titles = unique(members.map(({ title }) => title));
  const counted = titles.map((title) => {
    const count = members.filter((alarm) => alarm.title === title).length;
    const plural = /(alarm|call|phone)$/.test(title) ? "s" : "";
    return `${count} ${title.toLowerCase()}${count > 1 ? plural : ""}`;
  });
  return SPOKEN.format(counted);
}

export const onFloors = ({ floors }) =>
  floors.length ? `floor${floors.length > 1 ? "s" : ""} ${SPOKEN.format(floors)}` : "";

// Inside the building, unless the incident is in several.
export const spot = (alarm, { location }) =>
  (alarm.place.building === location && alarm.place.inside) || alarm.location;

const whereAndWhen = (incident) =>
  `First: ${spot(incident.first, incident)}. Latest: ${spot(incident.latest, incident)}.`;

function airLine(incident) {
  const { units, place, location, members, response } = incident;
  const going = units.filter((unit) => !unit.cleared_at).map(({ unit }) => unit);
  const withAddress = place.address && incident.first.air_line.includes(place.address);
  const parts = [
    going.join(", ") || "Any unit",
    withAddress ? `${place.address}, ${location}` : location,
    [kindsOf(members), onFloors(incident)].filter(Boolean).join(", "),
    whereAndWhen(incident).slice(0, -1),
    response[1],
  ];
  return parts
    .filter(Boolean)
    .map((part) => `${part[0].toUpperCase()}${part.slice(1)}.`)
    .join(" ");
}
