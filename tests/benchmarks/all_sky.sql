-- A table like Gaia's, of about {rows} rows: a thin disc and a bulge on an even sky, with only a key and a q3c index.
-- It is filled a square degree at a time, so that neighbours on the sky are neighbours on disk, as in an archive.
CREATE EXTENSION IF NOT EXISTS q3c;
SET maintenance_work_mem = '2GB';
SET max_parallel_maintenance_workers = 0;
SELECT setseed(0.5);

CREATE TEMPORARY TABLE squares AS
SELECT l, sind(b) AS low, sind(b + 1) - sind(b) AS height,
       (sind(b + 1) - sind(b)) * (1 + exp(-abs(b + 0.5) / 4) * (20 + 80 * exp(-power((l + 0.5) / 25, 2))))::float8 AS weight
FROM generate_series(-90, 89) AS b, generate_series(-180, 179) AS l;

CREATE UNLOGGED TABLE all_sky WITH (autovacuum_enabled = off) AS
SELECT row_number() OVER () AS source_id,
       -- The Galactic unit vector, turned to ICRS.
       180 + degrees(atan2(0.8734371 * x + 0.4448296 * y + 0.1980764 * z,
                           0.0548756 * x - 0.4941094 * y + 0.8676661 * z)) AS ra,
       degrees(asin(0.9999998 * (-0.4838350 * x + 0.7469822 * y + 0.4559838 * z))) AS dec,
       (0.02 + 2 * faint * faint)::real AS ra_error, (0.02 + 1.6 * faint * faint)::real AS dec_error,
       2016::real AS ref_epoch, (speed * cos(bearing))::real AS pmra, (speed * sin(bearing))::real AS pmdec,
       (12 + 9 * faint)::real AS phot_g_mean_mag
FROM (SELECT sqrt(1 - z * z) * cos(longitude) AS x, sqrt(1 - z * z) * sin(longitude) AS y, z, faint, speed, bearing
      FROM (SELECT radians(l + random()) AS longitude, low + height * random() AS z, random() AS faint,
                   -- In mas/yr, with a long tail that ends near the motion of Barnard's star.
                   4 / sqrt(random() + 1.5e-7) AS speed, 2 * pi() * random() AS bearing
            FROM (SELECT *, generate_series(1, ceil({rows} * weight / (SELECT sum(weight) FROM squares))::int)
                  FROM squares) AS numbered
            OFFSET 0) AS drawn
      OFFSET 0) AS galactic;

CREATE INDEX ON all_sky (q3c_ang2ipix(ra, dec));
ALTER TABLE all_sky ADD PRIMARY KEY (source_id);
ANALYZE all_sky
