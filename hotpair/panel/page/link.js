// Talks to whichever side is master, and to the other when that one stops answering.

const READ_MS = 1500, CHANGE_MS = 15000;

export class Link {
  source = location.origin;
  origins = [location.origin];
  failedAt = new Map();

  async get(path) {
    const source = this.source;
    try {
      const response = await fetch(source + path, { signal: AbortSignal.timeout(READ_MS) });
      if (!response.ok) throw new Error(response.statusText);
      return await response.json();
    } catch (error) {
      this.failedAt.set(source, performance.now());
      this.source = this.origins[(this.origins.indexOf(source) + 1) % this.origins.length];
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
    const rested = performance.now() - (this.failedAt.get(master) ?? -Infinity) > 30000;
    if (status.master === status.side || master === this.source || !this.origins.includes(master) || !rested) return false;
    this.source = master;
    return true;
  }

  async post(action, change, token) {
    const body = JSON.stringify({ ...change, id: crypto.getRandomValues(new Uint32Array(2)).join("-") });
    const headers = { Authorization: `Bearer ${encodeURIComponent(token)}` };
    let unanswered = false;
    for (const origin of new Set([this.source, ...this.origins])) {
      try {
        const signal = AbortSignal.timeout(CHANGE_MS);
        const response = await fetch(`${origin}/api/${action}`, { method: "POST", headers, body, signal });
        // The second side's refusal does not show that the first did nothing.
        if (response.ok || !unanswered) return { status: response.status, ...(await response.json()) };
      } catch {
        unanswered = true; // the same id at the other side cannot do it twice
      }
    }
    return { outcome: "unconfirmed", text: "it was not confirmed; check whether it happened" };
  }
}
