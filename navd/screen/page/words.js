// The page's words in the driver's language, and distances, speeds and times as a driver reads them.

const [FOOT, YARD, MILE] = [0.3048, 0.9144, 1609.344];
const rounded = (count) =>
  count < 300 ? Math.round(count / 10) * 10 : Math.round(count / 50) * 50;

export class Words {
  constructor({ code, words }) {
    this.table = words;
    try {
      [this.code] = Intl.getCanonicalLocales(code);
    } catch {
      this.code = "en"; // a user's own file may have any code
    }
    this.setPlace("metric", {});
  }

  setPlace(units, { country, time_zone: timeZone }) {
    this.isMetric = units === "metric";
    this.short = ["GB", "IM", "JE", "GG"].includes(country) ? [YARD, "unit_yd"] : [FOOT, "unit_ft"];
    this.speedUnit = this.say(this.isMetric ? "unit_kmh" : "unit_mph");
    const hourCycle = country === "US" ? "h12" : "h23";
    const parts = { timeZone, hour: "numeric", minute: "2-digit", hourCycle };
    this.clockFormat = new Intl.DateTimeFormat(this.code, parts);
    this.wallFormat = new Intl.DateTimeFormat(this.code, { ...parts, timeZone: "UTC" });
    this.dateFormat = new Intl.DateTimeFormat(this.code, { ...parts, day: "numeric", month: "short" });
  }

  say(key, blanks = {}) {
    return (this.table[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => blanks[name]);
  }

  // OpenStreetMap's word for a kind of place is English, so other languages go without.
  kind(kind) {
    return this.code.startsWith("en") ? kind.replaceAll("_", " ") : "";
  }

  distance(metres) {
    const [long, short] = this.isMetric ? [[1000, "unit_km"], [1, "unit_m"]] : [[MILE, "unit_mi"], this.short];
    if (metres < (this.isMetric ? 975 : 0.19 * MILE))
      return `${rounded(metres / short[0])} ${this.say(short[1])}`;
    const digits = metres / long[0] < 9.95 ? 1 : 0;
    const style = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    return `${(metres / long[0]).toLocaleString(this.code, style)} ${this.say(long[1])}`;
  }

  speed(metresPerSecond) {
    return Math.round((metresPerSecond * 3600) / (this.isMetric ? 1000 : MILE));
  }

  duration(seconds) {
    const minutes = Math.max(Math.round(seconds / 60), 1);
    const hours = minutes < 60 ? "" : `${Math.floor(minutes / 60)} ${this.say("unit_h")} `;
    return `${hours}${minutes % 60} ${this.say("unit_min")}`;
  }

  // With its date, unless the time of day alone cannot be mistaken.
  moment(time, now) {
    return (Date.parse(time) - now < 18 * 36e5 ? this.clockFormat : this.dateFormat).format(new Date(time));
  }

  // A time with an offset of its own is that of the place where the car will then be.
  clock(time) {
    if (time.endsWith("+00:00")) return this.clockFormat.format(new Date(time));
    return this.wallFormat.format(new Date(`${time.slice(0, 19)}Z`));
  }
}
