// A session that has ended.
import { $, money, rows, say } from "./dom.js";

export function showReceipt({ receipt }) {
  const { currency, payment, credit, kwh, exported_kwh } = receipt;
  say("receipt-total", money(Math.abs(payment), currency));
  say("receipt-note", payment < 0 ? "Credited to your card's account" : "Billed to your card's account");
  const each = new Intl.NumberFormat("en", { style: "currency", currency, minimumFractionDigits: 3 });
  rows("receipt-rows", [
    ["Energy", `${kwh.toFixed(3)} kWh`],
    kwh >= 0.5 && !exported_kwh && ["Average for a kWh", each.format(payment / kwh)],
    exported_kwh > 0 && ["Given back", `${exported_kwh.toFixed(3)} kWh`],
    credit > 0 && ["Earned, and included", money(credit, currency)],
    ["From", receipt.started],
    ["Until", receipt.ended],
    ["Card", receipt.card],
    ["Session", String(receipt.id)],
  ]);
}

$("print").addEventListener("click", () => print());
