// Distances, speeds and times as a driver reads them.

const [FOOT, YARD, MILE] = [0.3048, 0.9144, 1609.344];
const rounded = (count) =>
  count < 300 ? Math.round(count / 10) * 10 : Math.round(count / 50) * 50;
const decimal = (count) => count.toFixed(count < 9.95 ? 1 : 0);

export class Words {
  constructor(units, { country, time_zone: timeZone }) {
    this.isMetric = units === "metric";
    this.short = ["GB", "IM", "JE", "GG"].includes(country) ? [YARD, "yd"] : [FOOT, "ft"];
    this.speedUnit = this.isMetric ? "km/h" : "mph";
    const hourCycle = country === "US" ? "h12" : "h23";
    this.clockFormat = new Intl.DateTimeFormat("en", {
      timeZone,
      hour: "numeric",
      minute: "2-digit",
      hourCycle,
    });
  }

  distance(metres) {
    if (this.isMetric)
      return metres < 975 ? `${rounded(metres)} m` : `${decimal(metres / 1000)} km`;
    return metres < 0.19 * MILE
      ? `${rounded(metres / this.short[0])} ${this.short[1]}`
      : `${decimal(metres / MILE)} mi`;
  }

  speed(metresPerSecond) {
    return Math.round((metresPerSecond * 3600) / (this.isMetric ? 1000 : MILE));
  }

  duration(seconds) {
    const minutes = Math.max(Math.round(seconds / 60), 1);
    return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  }

  clock(time) {
    return this.clockFormat.format(new Date(time));
  }
}
