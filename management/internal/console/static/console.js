// Keeps the page's data-live parts current, by fetching the page again. All else works without it.

const interval = 5000;
const focusable = "a[href], button";
const toggle = document.getElementById("live");

/** @typedef {"live" | "paused" | "stale"} State */

/** @returns {boolean} */
function isPaused() {
	return sessionStorage.getItem("paused") !== null;
}

/**
 * @param {State} state
 * @param {string} [reason] why the page is stale
 * @returns {void}
 */
function show(state, reason = "") {
	if (toggle) {
		toggle.dataset.state = state;
		toggle.textContent = { live: "Live", paused: "Paused", stale: `Not current: ${reason}` }[state];
	}
}

/**
 * Keeps the keyboard's place and the tables' scrolling, and leaves selected text alone.
 * @param {Element} part
 * @param {Element} fresh
 * @returns {void}
 */
function replace(part, fresh) {
	const selection = getSelection();
	if (part.isEqualNode(fresh) || (selection && !selection.isCollapsed && selection.containsNode(part, true))) {
		return;
	}
	const links = [...part.querySelectorAll(focusable)];
	const place = links.findIndex((link) => link === document.activeElement);
	const scrolled = part.querySelector(".scroll")?.scrollLeft ?? 0;
	part.replaceWith(fresh);
	fresh.querySelector(".scroll")?.scrollTo(scrolled, 0);
	if (place >= 0) {
		const now = [...fresh.querySelectorAll(focusable)];
		const same = now[place]?.isEqualNode(links[place]) ? now[place] : now.find((link) => link.isEqualNode(links[place]));
		const next = same ?? now[Math.min(place, now.length - 1)];
		if (next instanceof HTMLElement) {
			next.focus({ preventScroll: true });
		}
	}
}

/** @returns {Promise<void>} */
async function update() {
	const response = await fetch(location.href, { headers: { "Tandemq-Live": "1" }, signal: AbortSignal.timeout(6 * interval) });
	if (response.redirected) {
		location.assign(response.url); // the session has ended
		return;
	}
	const page = new DOMParser().parseFromString(await response.text(), "text/html");
	if (isPaused()) {
		return;
	}
	if (!response.ok) {
		show("stale", page.querySelector("h1")?.textContent?.toLowerCase() ?? String(response.status));
		return;
	}
	for (const part of document.querySelectorAll("[data-live]")) {
		const fresh = page.getElementById(part.id);
		if (fresh) {
			replace(part, fresh);
		}
	}
	show("live");
}

/** @returns {Promise<void>} */
async function poll() {
	if (!document.hidden && !isPaused()) {
		await update().catch(() => show("stale", "no answer"));
	}
	setTimeout(poll, interval);
}

if (toggle && document.querySelector("[data-live]")) {
	toggle.hidden = false;
	toggle.addEventListener("click", () => {
		if (isPaused()) {
			sessionStorage.removeItem("paused");
		} else {
			sessionStorage.setItem("paused", "");
		}
		show(isPaused() ? "paused" : "live");
	});
	show(isPaused() ? "paused" : "live");
	setTimeout(poll, interval);
}

document.addEventListener("keydown", (event) => {
	const filter = document.querySelector("input[type=search]");
	const typing = document.activeElement?.matches("input, textarea, select");
	if (event.key === "/" && !typing && !event.ctrlKey && !event.metaKey && filter instanceof HTMLInputElement) {
		event.preventDefault();
		filter.focus();
		filter.select();
	}
});
