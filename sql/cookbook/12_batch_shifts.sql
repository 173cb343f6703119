-- How far did retention move in each batch?
SELECT batch, count(*) AS runs, median(shift) AS usual_shift, min(shift) AS earliest, max(shift) AS latest
FROM sample_quality JOIN samples USING (sample_id)
GROUP BY batch
ORDER BY batch;
