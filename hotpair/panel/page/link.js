// Talks to whichever side is master, and to the other when that one stops answering.

const READ_MS = 1500, CHANGE_MS = 15000, REST_MS = 30000, MOST_BODY_BYTES = 64 * 1024;

// A side has not answered (status 0), or has answered with an error.
export class Failure extends Error {
  constructor(text, status = 0) {
    super(text);
    this.status = status;
  }
}

const bearer = (token) => ({ Authorization: `Bearer ${encodeURIComponent(token)}` });

class Link {
  source = location.origin;
  origins = [location.origin];
  sourceIsOld = false; // it runs hotpair 0.1.0
  #failedAt = new Map();
  #guarded = new Set(); // until a side asks for it, the token stays off the network

  get token() {
    return sessionStorage.token ?? "";
  }

  get sourceFirst() {
    return [...new Set([this.source, ...this.origins])];
  }

  async ask(origin, path, { waitMs = READ_MS, token = this.#guarded.has(origin) && this.token } = {}) {
    let response, document;
    try {
      response = await fetch(origin + path, { headers: token ? bearer(token) : {}, signal: AbortSignal.timeout(waitMs) });
      document = await response.json();
    } catch {
      throw new Failure(`no answer from ${origin}`);
    }
    if (response.status === 401 && !token && this.token) {
      this.#guarded.add(origin);
      return this.ask(origin, path, { waitMs });
    }
    if (!response.ok) throw new Failure(document.error, response.status);
    return document;
  }

  // A side that fails this is left for the other.
  async get(path) {
    const source = this.source;
    try {
      return await this.ask(source, path);
    } catch (error) {
      if (error.status !== 401) {
        this.#failedAt.set(source, performance.now());
        this.source = this.origins[(this.origins.indexOf(source) + 1) % this.origins.length];
      }
      throw error;
    }
  }

  // Keeps only this pair's addresses. Returns whether the source has changed.
  follow(status) {
    this.home ??= status.side;
    // Seen from another machine, a loopback address is not the pair's but the viewer's own.
    const isLocal = (url) => /^https?:\/\/(localhost|127\.[\d.]+|\[::1\])(:|$)/.test(url);
    const urls = { ...status.urls, [this.home]: location.origin };
    this.origins = Object.values(urls).filter((url) => isLocal(location.origin) || !isLocal(url));
    const master = urls[status.master];
    const rested = performance.now() - (this.#failedAt.get(master) ?? -Infinity) > REST_MS;
    if (status.master === status.side || master === this.source || !this.origins.includes(master) || !rested) return false;
    this.source = master;
    return true;
  }

  async post(action, change) {
    const body = JSON.stringify({ ...change, id: crypto.getRandomValues(new Uint32Array(2)).join("-") });
    const bytes = new Blob([body]).size;
    if (bytes > MOST_BODY_BYTES) return { outcome: "refused", text: `it takes ${bytes} bytes, and the limit is ${MOST_BODY_BYTES}` };
    const old = this.sourceIsOld && this.source;
    let unanswered = false, turnedAway = null;
    for (const origin of this.sourceFirst) {
      try {
        const signal = AbortSignal.timeout(CHANGE_MS);
        const response = await fetch(`${origin}/api/${action}`, { method: "POST", headers: bearer(this.token), body, signal });
        const { error, ...answer } = await response.json();
        if (origin === old && response.status === 401) {
          // The other side knows the users, and passes their changes on.
          turnedAway = { outcome: "refused", text: "the master runs hotpair 0.1.0, which takes only the shared token" };
        } else if (response.ok || !unanswered) { // the second side's refusal does not show that the first did nothing
          return { status: response.status, outcome: "refused", text: error, ...answer };
        }
      } catch {
        unanswered = true; // the same id at the other side cannot do it twice
      }
    }
    if (turnedAway && !unanswered) return turnedAway;
    return { outcome: "unconfirmed", text: `${turnedAway ? `${turnedAway.text}, and the other side` : "the plant"} did not answer` };
  }
}

export const link = new Link();
