// Without `validatorUrl: null`, Swagger UI would send the spec's address to its maker's site.
window.SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
