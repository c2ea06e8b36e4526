CREATE EXTENSION citext;
CREATE COLLATION turkish (provider = icu, locale = 'tr');
CREATE TYPE "State" AS ENUM ('new', 'paid}', 'lost');
CREATE TABLE "Owner" ("isActive" boolean NOT NULL, key integer PRIMARY KEY);
CREATE TABLE "Item" (
  id integer PRIMARY KEY,
  owner_id integer REFERENCES "Owner",
  count integer,
  small smallint NOT NULL,
  big bigint,
  price numeric(30, 2),
  ratio double precision,
  single real,
  open boolean,
  name text,
  title varchar(40) NOT NULL,
  odd text,
  ascii text COLLATE "C",
  turkish text COLLATE turkish,
  email citext,
  code char(3),
  uuid uuid,
  state "State",
  day date,
  at timestamp(6),
  zoned timestamptz(6) NOT NULL,
  tags text[],
  extra jsonb
);
