// Phrases every step of the routes on standard input with osrm-text-instructions.
const phraser = require("osrm-text-instructions")("v5");
const faults = [];
console.log = (warning) => faults.push(warning); // how it reports a type that it does not know
let steps = 0;
for (const route of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
  route.legs.forEach((leg, legIndex) => {
    for (const step of leg.steps) {
      steps++;
      try {
        const text = phraser.compile("en", step, { legIndex, legCount: route.legs.length });
        if (!text || /undefined|\{\w+\}/.test(text)) faults.push(text);
      } catch (error) {
        faults.push(error.message);
      }
    }
  });
}
process.stdout.write(JSON.stringify({ steps, faults }));
