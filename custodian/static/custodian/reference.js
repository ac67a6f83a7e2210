// No validator: it would send the description's address to another site.
SwaggerUIBundle({ url: "/openapi.json", dom_id: "#reference", validatorUrl: null, docExpansion: "list", filter: true });
