// The Invite dialog: a QR code and a link that let a phone send, join or watch.
import { list, request } from "./api.js";
import { say, setText, showError, stamp } from "./dom.js";
import { hintAtSeconds, onSubmit } from "./form.js";
import { baselineLabels, dateAndTime, nameOf } from "./format.js";

const PHONE_CHANNELS = [3, 6];
const SCOPES = {
  feed: ["Send motion", "Whoever has this link can send motion to this session"],
  join: ["Join with a phone", "Whoever has this link can join this group and send motion"],
  watch: ["Watch only", "Whoever has this link can watch, and download the history"],
};

async function offerBaselines(select) {
  const { items } = await list("baselines").catch(() => ({ items: [] }));
  const usable = items.filter(({ channels }) => PHONE_CHANNELS.includes(channels));
  for (const [id, label] of baselineLabels(usable)) select.append(new Option(label, id));
}

/** `kind` is "session" or "group". */
export function showInvite(kind, thing) {
  const ui = stamp("invite", document.body);
  const { scope, expires_in, tau_max, baseline_id } = ui.form.elements;
  setText(ui.name, nameOf(thing));
  for (const value of [kind === "group" ? "join" : "feed", "watch"])
    scope.append(new Option(SCOPES[value][0], value));
  if (kind === "group") offerBaselines(baseline_id);
  hintAtSeconds(tau_max);
  let latest = null;

  async function make() {
    const joining = scope.value === "join";
    const body = (latest = {
      [`${kind}_id`]: thing.id,
      scope: scope.value,
      expires_in: Number(expires_in.value),
      ...(joining && { tau_max: tau_max.valueAsNumber, baseline_id: baseline_id.value || null }),
    });
    ui.joining.hidden = !joining;
    ui.form.dataset.outdated = "";
    try {
      const invite = await request("POST", "invites", body);
      if (body !== latest) return;
      ui.qr.src = invite.qr;
      ui.link.value = invite.url;
      ui.push.value = invite.sensor_logger_url ?? "";
      ui.logger.hidden = ui.units.hidden = !invite.sensor_logger_url;
      setText(ui.allows, `${SCOPES[invite.scope][1]}, until ${dateAndTime(invite.expires_at)}.`);
      say(ui.warning, invite.warning);
      delete ui.form.dataset.outdated;
    } catch (error) {
      if (body === latest) showError(error, ui.warning);
    }
  }

  ui.form.addEventListener("change", make);
  onSubmit(ui.form, async () => {
    if ("outdated" in ui.form.dataset) await make();
    if ("outdated" in ui.form.dataset) throw new Error("There is no link yet.");
    ui.link.select();
    // Only an HTTPS or local page has the clipboard.
    if (!navigator.clipboard) return "The link is selected. Copy it with Ctrl-C.";
    await navigator.clipboard.writeText(ui.link.value);
    return "Copied.";
  });
  for (const field of [ui.link, ui.push]) field.addEventListener("focus", () => field.select());
  ui.close.addEventListener("click", () => ui.dialog.close());
  ui.dialog.addEventListener("close", () => ui.dialog.remove());
  ui.dialog.showModal();
  make();
}
