package management

import (
	"bytes"
	"cmp"
	"io"
	"mime"
	"mime/multipart"

	"github.com/tandemq/tandemq/management/api"
)

// steadyExportSize is how much of an export is held back, so that it can start again if the definitions change.
const steadyExportSize = 4 << 20

func (s *Server) routeDefinitions() {
	s.handle("GET definitions definitions/{vhost}", func(r *request) (any, error) {
		return r.stream(func(out *stream) error {
			if name := r.query.Get("download"); name != "" {
				r.out.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
			}
			out.firstPart = steadyExportSize
			return r.Export(r.vhost(), out)
		}), nil
	})
	s.handle("POST definitions definitions/{vhost}", importDefinitions)
}

func importDefinitions(r *request) (any, error) {
	dryRun, report := r.flag("dry-run"), r.flag("report")
	for name := range r.query {
		if name != "dry-run" && name != "report" { // a misspelt dry run must not import
			r.malformed = badRequest("an import takes the parameters dry-run and report, not '%s'", name)
		}
	}
	if err := cmp.Or(r.Need(api.Administrator), r.malformed); err != nil {
		return nil, err
	}
	file, err := r.upload()
	if err != nil {
		return nil, err
	}
	result, err := r.Import(r.vhost(), file, dryRun)
	if dryRun || report {
		return result, err
	}
	return done(err)
}

// upload returns the body, or the part named file if the body is a form with parts.
func (r *request) upload() ([]byte, error) {
	body, err := r.rawBody()
	media, parameters, _ := mime.ParseMediaType(r.http.Header.Get("Content-Type"))
	if err != nil || media != "multipart/form-data" {
		return body, err
	}
	for form := multipart.NewReader(bytes.NewReader(body), parameters["boundary"]); err == nil; {
		var part *multipart.Part
		if part, err = form.NextPart(); err == nil && part.FormName() == "file" {
			if body, err = io.ReadAll(part); err == nil {
				return body, nil
			}
		}
	}
	return nil, badRequest("cannot read the form's field 'file': %v", err)
}
