# One run on a cluster of its own, which the Dask operator removes when the run ends.
# Set the image and the bucket. The secret lhdist-store holds the bucket's AWS_* variables.
# To resume a run that failed, delete this DaskJob and apply the file again.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: lhdist-run
spec:
  job:
    spec:
      restartPolicy: Never # the operator keeps the workers for as long as the runner restarts
      containers:
        - name: runner
          image: registry.example.com/lhdist:0.4.0
          args:
            - lhdist
            - run
            - jobs/rough.toml
            - --out=s3://my-bucket/rough.zarr
            - --scheduler=tcp://lhdist-run-scheduler:8786
          env:
            - {name: DASK_LHDIST__CONNECT_WAIT, value: 10m} # pods may wait for a node or an image
            - {name: DASK_LHDIST__WAIT, value: 10m}
          envFrom:
            - secretRef: {name: lhdist-store}
  cluster:
    spec:
      worker:
        replicas: 16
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
            dask.org/cluster-name: lhdist-run
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
