# Argo CD health checks for Caprail's three kinds. It is a patch for Argo CD's own ConfigMap.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
data:
  resource.customizations.health.caprail.dev_Capability: &health |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "the operator has not seen this generation yet"}
    end

    local conditions = {}
    for _, condition in ipairs(status.conditions or {}) do
      conditions[condition.type] = condition
    end
    local ready = conditions.Ready or {}

    local health = "Progressing"
    if ready.status == "True" then
      health = "Healthy"
    elseif conditions.Stalled and conditions.Stalled.status == "True" then
      health = "Degraded"
    elseif ready.reason == "NotCompiled" then
      -- An Action waits for as long as its Capability has no pods.
      health = "Suspended"
    end
    return {status = health, message = ready.message}
  resource.customizations.health.caprail.dev_Action: *health
  resource.customizations.health.caprail.dev_Package: *health
