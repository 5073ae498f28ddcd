import { DEMO_ENDED, isDemo } from "../demo.js";
import { say, setText, stamp } from "../dom.js";
import { stateLabel, stateTone } from "../format.js";
import { guestToken } from "../place.js";

/** A view's name, its state, and a line about it. Trouble with the socket outranks the state. */
export class Heading {
  link = "connecting";
  #state = "live";

  constructor(parent, name) {
    this.ui = stamp("heading", parent);
    this.name = name;
    this.#showBadge();
  }

  set name(name) {
    setText(this.ui.name, name);
    document.title = `${name} · ROPE`;
  }

  set about(text) {
    setText(this.ui.about, text);
  }

  set state(state) {
    this.#state = state;
    this.#showBadge();
  }

  /** Add a button, which a watch link's page hides. */
  action(textContent, className, onClick) {
    const button = Object.assign(document.createElement("button"), { textContent, className });
    button.addEventListener("click", onClick);
    this.ui.actions.append(button);
  }

  /** For a LiveSocket's `onState`. */
  showLink = (link, reason) => {
    // The demo deletes its phones' group as it ends. A page with lists says the rest in its banner.
    const demoEnded = isDemo() && (link === "reconnecting" || (link === "ended" && guestToken));
    this.link = demoEnded ? "demo_ended" : link;
    say(this.ui.notice, demoEnded ? guestToken && DEMO_ENDED : reason);
    this.ui.actions.hidden = link === "ended" || demoEnded;
    if (link === "ended") this.about = "";
    this.#showBadge();
  };

  #showBadge() {
    const state = this.link === "live" ? this.#state : this.link;
    say(this.ui.badge, stateLabel(state));
    this.ui.badge.dataset.tone = stateTone(state);
  }
}
