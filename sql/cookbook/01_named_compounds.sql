-- Which compounds have a name, and how sure is it?
SELECT feature_id, f.name, round(f.rt / 60, 2) AS minutes, score, margin, library
FROM features AS f JOIN identifications USING (feature_id)
WHERE chosen
ORDER BY f.rt;
