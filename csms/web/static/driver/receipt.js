// A session that has ended.
import { $, money, rows, say } from "./dom.js";

export function showReceipt({ receipt }) {
  const { currency, payment, credit, kwh, exported_kwh, held } = receipt;
  const stay = [["From", receipt.started], ["Until", receipt.ended], ["Card", receipt.card], ["Session", String(receipt.id)]];
  $("print").hidden = held;
  if (held) {
    say("receipt-total", "Not final yet");
    say("receipt-note", "The charger's meter readings need checking by the operator. Your receipt will be here afterwards.");
    return rows("receipt-rows", stay);
  }
  say("receipt-total", money(Math.abs(payment), currency));
  say("receipt-note", payment < 0 ? "Credited to your card's account" : "Billed to your card's account");
  const each = new Intl.NumberFormat("en", { style: "currency", currency, minimumFractionDigits: 3 });
  rows("receipt-rows", [
    ["Energy", `${kwh.toFixed(3)} kWh`],
    kwh >= 0.5 && !exported_kwh && ["Average for a kWh", each.format(payment / kwh)],
    exported_kwh > 0 && ["Given back", `${exported_kwh.toFixed(3)} kWh`],
    credit > 0 && ["Earned, and included", money(credit, currency)],
    ...stay,
  ]);
}

$("print").addEventListener("click", () => print());
