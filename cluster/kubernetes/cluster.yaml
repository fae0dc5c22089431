# A standing cluster that grows with the work. Set the image, and reach it from your machine:
#
#     kubectl port-forward service/lhdist-scheduler 8786:8786
#     lhdist run jobs/rough.toml --out s3://my-bucket/rough.zarr --scheduler 127.0.0.1:8786
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: lhdist
spec:
  worker:
    replicas: 1
    spec:
      containers:
        - name: worker
          image: registry.example.com/lhdist:0.4.0
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=2GiB # as in limits; Dask would divide it by the node's cores
            - --no-dashboard
          envFrom:
            - secretRef: {name: lhdist-store}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: registry.example.com/lhdist:0.4.0
          args: [dask, scheduler, --no-dashboard]
          env: # a run submits a window of its tasks, so size the cluster to finish those quickly
            - {name: DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION, value: 100ms}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: lhdist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: lhdist
spec:
  cluster: lhdist
  minimum: 1
  maximum: 100
