// The demo's list of cars that a visitor may take over.
import { call } from "./api.js";
import { $, say, tip } from "./dom.js";
import { kwh } from "./words.js";

let listed = "";

async function drive({ charger, connector }) {
  try {
    location.href = (await call("POST", "/demo/cars", { charger, connector })).address;
  } catch (error) {
    say("note", error.message);
  }
}

async function refresh() {
  try {
    const { cars, over } = await call("GET", "/demo/cars");
    const none = over ? "The last car has left. Start the demo again to drive one." : "No car is here yet. One will come in a moment.";
    say("note", cars.length ? "" : none);
    const names = JSON.stringify(cars.map((car) => [car.charger, car.connector, car.taken]));
    if (names === listed) return;
    listed = names;
    const button = (car) =>
      tip(car.bay, `Since ${car.arrived} · room for ${kwh(car.room_kwh)}`, car.taken ? "Yours" : "Drive", () => drive(car));
    $("cars").replaceChildren(...cars.map(button));
  } catch {
    say("note", "The demo has ended.");
  }
}

refresh();
setInterval(() => document.hidden || refresh(), 1500);
