// JSON-RPC over the bridge's WebSocket, which is opened again whenever it closes.

const RETRY_MS = 700;
const [PULSE_MS, SILENT_MS] = [1500, 3500];

export class Daemon {
  #waiting = new Map();
  #lastId = 0;
  #heardAt = 0;
  #isAsking = false;

  // `handlers` has a function for each topic, and for `connected`, `status` and `lost`.
  listen(handlers) {
    this.handlers = handlers;
    this.#connect();
    setInterval(() => this.#takePulse(), PULSE_MS);
  }

  call(method, params = {}) {
    return new Promise((resolve, reject) => {
      if (this.socket.readyState !== WebSocket.OPEN) throw new Error("navd is not running.");
      this.#waiting.set(++this.#lastId, { resolve, reject });
      this.socket.send(JSON.stringify({ jsonrpc: "2.0", id: this.#lastId, method, params }));
    });
  }

  // A daemon that hangs keeps its socket open, so only its silence tells.
  async #takePulse() {
    if (this.#isAsking && performance.now() - this.#heardAt > SILENT_MS) this.handlers.lost();
    if (this.#isAsking) return;
    this.#isAsking = true;
    const status = await this.call("status").catch(() => null);
    this.#isAsking = false;
    if (status) this.handlers.status(status);
  }

  #connect() {
    this.socket = new WebSocket(`ws://${location.host}/ws`);
    this.socket.onopen = () => this.handlers.connected().catch(() => this.socket.close());
    this.socket.onmessage = ({ data }) => {
      const { id, method, params, result, error } = JSON.parse(data);
      this.#heardAt = performance.now();
      if (method) return this.handlers[method]?.(params);
      const call = this.#waiting.get(id);
      this.#waiting.delete(id);
      return error ? call?.reject(new Error(error.message)) : call?.resolve(result);
    };
    this.socket.onclose = () => {
      for (const { reject } of this.#waiting.values()) reject(new Error("navd is not running."));
      this.#waiting.clear();
      this.handlers.lost();
      setTimeout(() => this.#connect(), RETRY_MS);
    };
  }
}
