/** The sample users. In production, an identity provider knows who they are and where they belong. */

export const fernway = { id: "6f1d2c1e-8a47-4b0e-9c55-1d7a30e2b901", name: "Fernway Bikes" };
export const saltmarsh = { id: "c92b7e54-30fd-4d6a-b1e8-52f04a9c7702", name: "Saltmarsh Books" };

export const ada = {
  id: "1b0e6a52-7c3d-4f19-8a64-0d9e5b21c7a1",
  name: "Ada Okafor",
  email: "ada@fernway.example",
  org: fernway,
};
export const ben = {
  id: "2c7f91d3-45ab-4e80-b3d2-6a18f0c4e9b2",
  name: "Ben Lindqvist",
  email: "ben@fernway.example",
  org: fernway,
};
export const chiyo = {
  id: "3d48b0e6-91c2-4a75-9f0b-e7253c6d18c3",
  name: "Chiyo Mori",
  email: "chiyo@fernway.example",
  org: fernway,
};
export const omar = {
  id: "4e95c3a7-02de-4b68-a4c1-38b6d7f05ad4",
  name: "Omar Haddad",
  email: "omar@saltmarsh.example",
  org: saltmarsh,
};

export const people = [ada, ben, chiyo, omar];
