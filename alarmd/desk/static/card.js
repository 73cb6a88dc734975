// The alarm card: where, what, who, the line for the air, and the timeline.

import { get } from "./api.js";
import { $, clockTime, el, elapsed, rebuild, setBadge, setText } from "./dom.js";
import { onFloors, pathOf } from "./fold.js";
import { showIncident } from "./incident.js";
import { isOrphan, live } from "./live.js";
import { showPin } from "./pin.js";

const LINK = { sending: "Sending", overdue: "Not there", delivered: "Delivered" };

let shown = null;
let loading = false;
let loadedFor = null;

function flags(alarm) {
  const emergency = alarm.category === "emergency";
  return [
    alarm.state === "cleared" && "Cleared",
    !alarm.recorded && (isOrphan(alarm) ? "Its server is down: press E, and enter it again" : "Not yet recorded"),
    ...alarm.cad_links.map(({ cad, state }) => state === "overdue" && `Not in ${cad}: enter it by hand`),
    ...alarm.cad_links.map(({ cad, state }) => state === "duplicate" && `In ${cad} twice: close one`),
    alarm.escalation && !alarm.escalation.over && (alarm.escalation.claimed_by ? `${alarm.escalation.claimed_by} says "I have it"` : "A supervisor is being called"),
    alarm.unverified && "Unverified",
    alarm.count > 1 && `${emergency ? "Came in" : "Reported"} ${alarm.count} times, last at ${clockTime(alarm.last_at)}`,
    alarm.call?.state === "abandoned" && "Abandoned: nobody spoke to the caller",
    alarm.call?.escalated && "Escalated: it went unacknowledged",
    alarm.call && !alarm.device && Object.keys(alarm.call.cars).length > 0 && "Shared line",
    alarm.callbacksWait && "Callbacks are held until a unit is on scene",
    alarm.channel_held && "The channel is held",
    alarm.related && "Related: other alarms in this building",
    alarm.major_incident && "Major incident",
    alarm.callback.status === "held" && "Do not phone until an officer is there",
    emergency && alarm.callback.rule === "never" && "Never phone this place",
    alarm.callback.outcome === "needs_help" && "Callback: needs help",
    alarm.callback.outcome === "wrong_code_word" && "Callback: wrong code word",
    alarm.complainant?.confidential && "Do not name the complainant on the air",
    alarm.cancel && (alarm.cancel === "verified" ? "Cancel verified" : "Cancel asked for: the response goes on"),
    alarm.restored_at && (emergency ? "Device reset: the call goes on" : "Back to normal"),
    alarm.chattering && "It keeps coming and going",
    alarm.held && "Holding for a unit",
  ].filter(Boolean);
}

function callState({ state, ended, answered_by }) {
  if (state !== "answered") return { ringing: "Ringing", unknown: "Not known", abandoned: "Abandoned" }[state];
  return `Answered${answered_by && ` by ${answered_by}`}${ended ? ", ended" : ""}`;
}

function facts(alarm) {
  const { place, complainant } = alarm;
  const emergency = alarm.category === "emergency";
  return [
    ["Device", alarm.device && (place.room && place.name ? `${place.name} (${alarm.device})` : alarm.device)],
    ["Person", complainant?.name],
    ["Extension", place.extension],
    ["Phone", complainant?.phone !== place.extension && complainant?.phone],
    ["Call", alarm.call && callState(alarm.call)],
    ["CAD event", emergency && (alarm.cad_number ?? "None yet")],
    ...alarm.cad_links.map(({ cad, state, number }) => [cad === "CAD" ? "In your CAD" : cad, number ?? LINK[state]]),
    ["Handling", alarm.handler ?? "Nobody yet"],
    ["Details", alarm.detail],
  ].filter(([, value]) => value);
}

export function showCard(alarm) {
  if (alarm?.id !== shown?.id) rebuild($("timeline"), null, () => []);
  shown = alarm;
  $("card").hidden = !alarm;
  $("idle").hidden = Boolean(alarm);
  setText($("idle-title"), live.link === "live" ? (live.alarms.size ? "No emergencies" : "No open alarms") : "Not connected");
  if (!alarm) return;

  const { place } = alarm;
  $("card").dataset.priority = alarm.priority;
  setBadge($("card-badge"), alarm.priority);
  setText($("card-title"), alarm.title);
  const [first, second] = place.building ? [`${place.building} `, alarm.members ? onFloors(alarm) : place.inside] : [alarm.location, ""];
  rebuild($("card-place"), [first, second], () => [first, second && el("span", {}, second[0].toUpperCase() + second.slice(1))]);
  $("card-place").classList.toggle("long", first.length > 45);
  setText($("card-address"), [place.building && place.address, place.campus].filter(Boolean).join(" · "));
  rebuild($("card-flags"), flags(alarm), () => flags(alarm).map((flag) => el("li", { class: flag.startsWith("Not in ") && "urgent" }, flag)));
  rebuild($("card-facts"), facts(alarm), () =>
    facts(alarm).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))),
  );
  setText($("card-notes"), place.notes);
  $("air").hidden = !alarm.air_line;
  $("air-tone").hidden = !alarm.alert_tone;
  setText($("air-line"), alarm.air_line ?? "");
  $("card-record").href = pathOf(alarm);
  showIncident(alarm);
  showPin(alarm);
  showClock();
  loadTimeline();
}

function showClock() {
  if (shown) setText($("card-clock"), elapsed((shown.cleared_at ? Date.parse(shown.cleared_at) : live.now()) - shown.raised));
}

// Each change to an alarm arrives as a new object. One request runs at a time, and the last one wins.
async function loadTimeline() {
  if (loading || !shown || loadedFor === shown) return;
  const alarm = (loadedFor = shown);
  loading = true;
  const timeline = (await get(`/api/v1${pathOf(alarm)}${alarm.members ? "/timeline" : ""}`).catch(() => null))?.timeline.reverse().slice(0, 200);
  loading = false;
  if (timeline && alarm.id === shown?.id) {
    rebuild($("timeline"), [timeline, alarm.recorded], () => [
      !alarm.recorded && el("li", {}, el("time"), el("span", {}, "The latest entries will show when the database is back.")),
      ...timeline.map((entry) =>
        el("li", {}, el("time", {}, clockTime(entry.at)), el("span", {}, entry.text), el("span", { class: "by" }, entry.by)),
      ),
    ]);
  }
  loadTimeline();
}

live.addEventListener("pulse", showClock);
