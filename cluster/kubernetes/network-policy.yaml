# Whoever reaches a Dask scheduler or worker can run code on it, and the operator connects them
# without TLS. So admit only these clusters' own pods, and the operator from its namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lhdist
spec:
  podSelector: &members
    matchExpressions:
      - {key: dask.org/cluster-name, operator: In, values: [lhdist, lhdist-run]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *members
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
