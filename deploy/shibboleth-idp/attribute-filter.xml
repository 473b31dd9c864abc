<!--
  Add this policy to conf/attribute-filter.xml. A denial overrides what other policies permit, but
  names one attribute: add your own identifying ones, and look at the result with bin/aacli.sh.
-->
<AttributeFilterPolicy xmlns="urn:mace:shibboleth:2.0:afp"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" id="sealedIDOnly">
  <PolicyRequirementRule xsi:type="OR">
    {% for sp in sps %}
    <Rule xsi:type="Requester" value="{{ sp }}"/>
    {% endfor %}
  </PolicyRequirementRule>
  <AttributeRule attributeID="sealedID" permitAny="true"/>
  <AttributeRule attributeID="eduPersonScopedAffiliation" permitAny="true"/>
  <AttributeRule attributeID="schacHomeOrganization" permitAny="true"/>
  <AttributeRule attributeID="eduPersonAssurance" permitAny="true"/>
  {% for name in [
      "samlSubjectID", "samlPairwiseID", "eduPersonTargetedID", "eduPersonUniqueId",
      "eduPersonPrincipalName", "eduPersonOrcid", "eduPersonNickname", "uid", "mail", "cn", "sn",
      "givenName", "displayName", "employeeNumber", "telephoneNumber", "mobile",
      "schacPersonalUniqueCode", "schacPersonalUniqueID", "schacDateOfBirth",
  ] %}
  <AttributeRule attributeID="{{ name }}" denyAny="true"/>
  {% endfor %}
</AttributeFilterPolicy>
