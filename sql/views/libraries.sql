CREATE OR REPLACE VIEW libraries AS
SELECT
    l.library, u.priority, l.entries, l.skipped, l.format, l.accurate, l.mz_min, l.mz_max, u.ri_scale,
    l.source, l.sha256, l.added
FROM store.libraries AS l JOIN store.library_uses AS u USING (library)
WHERE u.analysis = current_analysis()
ORDER BY u.priority;

COMMENT ON VIEW libraries IS 'One row per library that features are named from.';
COMMENT ON COLUMN libraries.library IS 'Name of the library: its file name.';
COMMENT ON COLUMN libraries.priority IS 'A library names only the features that those with lower numbers left unnamed.';
COMMENT ON COLUMN libraries.entries IS 'Number of spectra.';
COMMENT ON COLUMN libraries.skipped IS 'Number of records that could not be read.';
COMMENT ON COLUMN libraries.format IS 'msp, msl, massbank, jcamp or four-ion.';
COMMENT ON COLUMN libraries.accurate IS 'Whether its masses are accurate.';
COMMENT ON COLUMN libraries.mz_min IS 'Lowest m/z of any entry.';
COMMENT ON COLUMN libraries.mz_max IS 'Highest m/z of any entry.';
COMMENT ON COLUMN libraries.ri_scale IS 'Scale of its retention indices; NULL if nothing states it, which counts as alkane.';
COMMENT ON COLUMN libraries.source IS 'Where it was read from.';
COMMENT ON COLUMN libraries.sha256 IS 'SHA-256 of that file.';
COMMENT ON COLUMN libraries.added IS 'When it was read, in UTC.';

CREATE OR REPLACE VIEW library_spectra AS
SELECT *
FROM store.library_spectra
WHERE library IN (SELECT library FROM store.library_uses WHERE analysis = current_analysis());

COMMENT ON VIEW library_spectra IS 'One row per library entry.';
COMMENT ON COLUMN library_spectra.library IS 'The library, as in libraries.';
COMMENT ON COLUMN library_spectra.entry IS 'Number of the entry in its library, from 1.';
COMMENT ON COLUMN library_spectra.name IS 'Name of the compound.';
COMMENT ON COLUMN library_spectra.ri IS 'Retention index; NULL if the file gives none, 0 or -1.';
COMMENT ON COLUMN library_spectra.rt IS 'Retention time, in seconds.';
COMMENT ON COLUMN library_spectra.formula IS 'Molecular formula.';
COMMENT ON COLUMN library_spectra.inchikey IS 'InChIKey.';
COMMENT ON COLUMN library_spectra.cas IS 'CAS number, as the file writes it.';
COMMENT ON COLUMN library_spectra.mz IS 'The ions, ascending.';
COMMENT ON COLUMN library_spectra.intensity IS 'Intensity of each of those ions; the base peak is 1000.';
COMMENT ON COLUMN library_spectra.target_mz IS 'The ions of a four-ion entry in the order given; NULL for a full spectrum.';
COMMENT ON COLUMN library_spectra.line IS 'The line of the file that the record starts on.';
COMMENT ON COLUMN library_spectra.fields IS 'The record''s other fields, by name in lower-case letters and digits.';
