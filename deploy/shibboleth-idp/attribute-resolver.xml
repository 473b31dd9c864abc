<!--
  Add this definition to conf/attribute-resolver.xml. Also release samlSubjectID to the AP as an SP
  if its proxy is in use, so that both ways give one hashedID.
-->
<AttributeDefinition xmlns="urn:mace:shibboleth:2.0:resolver"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:type="ScriptedAttribute" id="sealedID" relyingParties="{{ sps | join(' ') }}">
  <InputAttributeDefinition ref="samlSubjectID"/>
  <AttributeEncoder xsi:type="SAML2String" name="urn:x-satosa-ap:sealed-id" encodeType="false"/>
  <ScriptFile>%{idp.home}/scripts/seal-for-ap.js</ScriptFile>
</AttributeDefinition>
