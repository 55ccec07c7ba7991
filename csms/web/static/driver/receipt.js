// A session that has ended.
import { $, money, rows, say } from "./dom.js";

function note({ payment, card }) {
  if (!payment) return "Nothing to pay";
  if (!card) return payment < 0 ? "Earned in this session" : "The price of this session";
  return payment < 0 ? "Credited to your card's account" : "Billed to your card's account";
}

export function showReceipt({ receipt }) {
  const { currency, payment, for_energy, fee, adjusted, credit, kwh, exported_kwh, held } = receipt;
  const stay = [["From", receipt.started], ["Until", receipt.ended], receipt.card && ["Card", receipt.card], ["Session", String(receipt.id)]];
  $("print").hidden = held;
  if (held) {
    say("receipt-total", "Not final yet");
    say("receipt-note", "The charger's meter readings need checking by the operator. Your receipt will be here afterwards.");
    return rows("receipt-rows", stay);
  }
  say("receipt-total", money(Math.abs(payment), currency));
  say("receipt-note", note(receipt));
  const each = new Intl.NumberFormat("en", { style: "currency", currency, minimumFractionDigits: 3 });
  rows("receipt-rows", [
    ["Energy", `${kwh.toFixed(3)} kWh`],
    kwh >= 0.5 && !exported_kwh && ["Average for a kWh", each.format(for_energy / kwh)],
    exported_kwh > 0 && ["Given back", `${exported_kwh.toFixed(3)} kWh`],
    credit > 0 && ["Earned, and included", money(credit, currency)],
    Boolean(fee || adjusted) && ["For energy", money(for_energy, currency)],
    fee > 0 && [`Keeping the bay when full, ${receipt.fee_minutes} min`, money(fee, currency)],
    adjusted !== 0 && ["Adjusted by the operator", money(adjusted, currency)],
    payment > 0 && receipt.tax_percent > 0 && ["Tax", `${receipt.tax_percent}% included`],
    ...stay,
  ]);
}

$("print").addEventListener("click", () => print());
