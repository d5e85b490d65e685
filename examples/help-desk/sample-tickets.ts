import { ada, ben, chiyo, omar } from "./people.js";

interface SampleTicket {
  /** Who opens it. If there is a reply, they also take the ticket and write that. */
  by: typeof ada;
  customer: string;
  subject: string;
  description: string;
  urgent?: boolean;
  reply?: string;
  outcome?: "was_put_on_hold" | "was_closed";
}

export const sampleTickets: SampleTicket[] = [
  {
    by: ben,
    customer: "Priya Raman",
    subject: "Wrong saddle in the box",
    description: "I ordered the brown touring saddle and got a black racing one.",
    reply: "Sorry about that. The right one goes out today, with a return label.",
    outcome: "was_closed",
  },
  {
    by: ada,
    customer: "Tom Whitaker",
    subject: "Invoice for our cycle-to-work scheme",
    description: "Our payroll team needs the VAT number on the invoice.",
    reply: "I have sent a new invoice to your payroll address.",
    outcome: "was_closed",
  },
  {
    by: chiyo,
    customer: "Lena Fischer",
    subject: "Creaking from the bottom bracket",
    description: "It started after about 300 km, and only when I stand on the pedals.",
    reply: "Could you send a short video? It is often just a loose pedal.",
    outcome: "was_put_on_hold",
  },
  {
    by: ada,
    customer: "Marcus Bell",
    subject: "Which frame size at 178 cm?",
    description: "The chart puts me right between the 54 and the 56.",
    reply: "What is your inside leg? That usually settles it.",
    outcome: "was_put_on_hold",
  },
  {
    by: ben,
    customer: "Sofia Marin",
    subject: "Do you ship to the Azores?",
    description: "The checkout has Portugal, but refuses my postcode.",
  },
  {
    by: chiyo,
    customer: "Jonas Weber",
    subject: "Spare key for the battery lock",
    description: "I have lost one of the two keys. The number on the other is 4471.",
    reply: "We can have one cut from that number. I will ask how long it takes.",
  },
  {
    by: ben,
    customer: "Aisha Noor",
    subject: "Child seat on the Commuter 3",
    description: "Is the rear rack rated for a seat and a 15 kg child?",
  },
  {
    by: ada,
    customer: "Henry Cole",
    subject: "Gift card is not accepted",
    description: "The code from my birthday card is said to have expired. It is two months old.",
    reply: "That should not happen. I am checking with our payments team.",
  },
  {
    by: chiyo,
    customer: "Mei Tanaka",
    subject: "Mudguards rub on 38 mm tyres",
    description: "They were sold as fitting up to 40 mm. Is there a trick to it?",
  },
  {
    by: ben,
    customer: "Daniel Osei",
    subject: "Charged twice for order 20418",
    description: "My card shows two payments of £649, a minute apart.",
    urgent: true,
    reply: "I can see both. The second is refunded, and should show in three days.",
  },
  {
    by: ada,
    customer: "Clara Jensen",
    subject: "Change the delivery address",
    description: "We move on Friday. Can order 20433 go to the new flat?",
  },
  {
    by: ben,
    customer: "Yusuf Demir",
    subject: "Display shows error E-21",
    description: "The motor cuts out on hills, and the display flashes E-21.",
    reply: "That is the speed sensor. Has the magnet on the rear wheel moved?",
  },
  {
    by: ada,
    customer: "Grace Holloway",
    subject: "Front brake feels soft after delivery",
    description: "The lever pulls almost to the bar. I was hoping to ride to work tomorrow. Is it safe?",
    urgent: true,
    reply:
      "Please do not ride it yet. It sounds like air in the line. Our mechanic can come by at six today, if that suits you.",
  },
  {
    by: chiyo,
    customer: "Ravi Patel",
    subject: "Bike arrived with a cracked fork",
    description: "The box was crushed at one corner, and there is a crack near the axle.",
    urgent: true,
  },
  {
    by: omar,
    customer: "Edith Crane",
    subject: "Signed first edition",
    description: "Is the copy in your window still for sale?",
  },
  {
    by: omar,
    customer: "Paul Novak",
    subject: "Pages 97 to 128 are missing",
    description: "My atlas jumps from Finland to Hungary.",
    reply: "A binding fault. A new copy is on its way to you.",
  },
];
