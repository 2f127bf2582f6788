// A road's number in the colours of its country's signs.
import { text } from "./controls.js";

const EUROPEAN = [/^E ?\d/, "green"];
// For each group of countries: patterns of a number, each with its colour. The first that fits counts.
const SIGNS = {
  "GB IM": [[/^M|\(M\)/, "blue"], [/^A/, "green-yellow"]],
  IE: [[/^M/, "blue"], [/^N/, "green-yellow"]],
  DE: [EUROPEAN, [/^A/, "blue"], [/^B/, "yellow"]],
  AT: [EUROPEAN, [/^[ASB]/, "blue"]],
  "CH LI": [EUROPEAN, [/^A/, "red"], [/^H?\d/, "blue"]],
  FR: [EUROPEAN, [/^[AN]/, "red"], [/^D/, "yellow"]],
  NL: [EUROPEAN, [/^A/, "red"], [/^N/, "yellow"]],
  "IT SM": [EUROPEAN, [/^(A|RA|T) ?\d/, "green"], [/^S/, "blue"]],
  ES: [EUROPEAN, [/^AP?-/, "blue"], [/^N-/, "red"]],
  PT: [EUROPEAN, [/^A ?\d/, "blue"], [/^IP/, "red"]],
  PL: [EUROPEAN, [/^[AS]|^\d\d?$/, "red"], [/^\d{3}$/, "yellow"]],
  CZ: [EUROPEAN, [/^D/, "red"], [/^\d/, "blue"]],
  "DK NO SE FI BE": [EUROPEAN],
  RU: [EUROPEAN, [/./, "blue"]],
  US: [[/^I[ -]/, "blue"]],
  CN: [[/^[GS]\d{1,2}$|^G\d{4}$/, "green"], [/^G/, "red"], [/^S/, "yellow"]],
  JP: [[/^[EC]/, "green"], [/^\d/, "blue"]],
  AU: [[/^[MABC]\d/, "green-yellow"]],
};

// White, where the country's colour is not known.
export function shield(number, country) {
  const rules = Object.entries(SIGNS).find(([codes]) => codes.split(" ").includes(country))?.[1] ?? [];
  const colour = rules.find(([pattern]) => pattern.test(number))?.[1] ?? "white";
  return text("span", number, { className: `shield ${colour}` });
}
