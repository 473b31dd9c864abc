<!-- What is taken from the AP's answer. -->
<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <Attribute name="urn:x-satosa-ap:hashed-id" id="hashedID"/>
  <Attribute name="urn:oasis:names:tc:SAML:attribute:pairwise-id" id="pairwise-id">
    <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
  </Attribute>
  <!-- From linked sources and communities. Add any other attribute that the AP's policy lists. -->
  <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.5.1.1" id="isMemberOf"/>
  <Attribute name="urn:x-satosa-ap:provenance" id="provenance"/>
</Attributes>
