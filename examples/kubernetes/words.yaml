apiVersion: apps/v1
kind: Deployment
metadata:
  name: words
spec:
  # No replicas: the autoscaler owns that number.
  selector:
    matchLabels:
      app: words
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  # Hosts need a new pod in DNS, and to have looked, before the next old one goes.
  minReadySeconds: 40
  template:
    metadata:
      labels:
        app: words
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      # Above the drain timeout plus the plugin's shutdown_timeout.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # One lost node or zone should not take every replica.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: words
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: words
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: serve
          image: localhost/words-server:1
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --listen=:7443
            - --admin=:9090
            - --cert=/tls/tls.crt
            - --key=/tls/tls.key
            - --client-ca=/tls/ca.crt
            - --drain-timeout=10s
            - --log-format=json
          ports:
            - name: plugins
              containerPort: 7443
            - name: admin
              containerPort: 9090
          livenessProbe:
            httpGet:
              path: /livez
              port: 9090
            periodSeconds: 10
          readinessProbe:
            httpGet:
              path: /readyz
              port: 9090
            periodSeconds: 2
          resources:
            requests:
              cpu: 250m
              memory: 64Mi
            limits:
              memory: 512Mi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            # The whole folder: a file mounted with subPath is never renewed.
            - name: tls
              mountPath: /tls
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: words-server
---
# Headless: its name has a DNS record for each ready pod, and hosts spread the calls.
apiVersion: v1
kind: Service
metadata:
  name: words
spec:
  clusterIP: None
  selector:
    app: words
  ports:
    - name: plugins
      port: 7443
      targetPort: plugins
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: words
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: words
  minReplicas: 3
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 70
---
# Draining nodes takes one replica at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: words
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: words
