CREATE OR REPLACE MACRO current_analysis() AS coalesce(getvariable('analysis'), 'main');
COMMENT ON MACRO current_analysis IS 'The analysis that the views show. In another client: SET VARIABLE analysis = ''name''.';
