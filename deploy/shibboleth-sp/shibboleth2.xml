<!--
  /etc/shibboleth/shibboleth2.xml for an SP that gets hashedIDs over the back channel.
  Put the metadata of the AP and of the IdPs in ap-metadata.xml and idp-metadata.xml, beside this
  file. Keep the session cache in memory, as it is here: a live session holds the transient ID.
-->
<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180">
  <!-- The default format logs the transient ID and the assertion's ID beside the user. -->
  <OutOfProcess tranLogFormat="%u">
    <Extensions><Library path="plugins.so" fatal="true"/></Extensions>
  </OutOfProcess>

  <StorageService type="Memory" id="mem"/>
  <SessionCache type="StorageService" StorageService="mem"
      cacheAssertions="false" maintainReverseIndex="false"/>
  <ReplayCache StorageService="mem"/>

  <ApplicationDefaults entityID="{{ sps[0] }}"
      REMOTE_USER="hashedID" sessionHook="/Shibboleth.sso/AttrChecker">
    <Sessions lifetime="28800" timeout="3600" relayState="ss:mem" checkAddress="false"
        handlerSSL="true" cookieProps="https" redirectLimit="exact">
      <SSO entityID="{{ idp }}">SAML2</SSO>
      <Logout>Local</Logout>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
      <!-- A failed query does not fail the login. This ends the session that it leaves. -->
      <Handler type="AttributeChecker" Location="/AttrChecker" template="attrChecker.html"
          attributes="hashedID" flushSession="true"/>
    </Sessions>

    <Errors supportContact="root@localhost"/>

    {% if tls_client_auth %}
    <!-- Both ends prove a key from metadata in the TLS handshake. -->
    <RelyingParty Name="{{ authority }}"
        signing="false" encryption="false" authType="TLS" requireTransportAuth="true"/>
    {% else %}
    <!-- Query and answer are signed and encrypted, so the AP's TLS key need not be in metadata. -->
    <RelyingParty Name="{{ authority }}"
        signing="true" signingAlg="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"
        digestAlg="http://www.w3.org/2001/04/xmlenc#sha256" encryption="true"
        {% if location.scheme == "http" %}
        requireConfidentiality="false"
        {% endif %}
        requireTransportAuth="false"/>
    {% endif %}

    <MetadataProvider type="XML" validate="true" path="ap-metadata.xml"/>
    <MetadataProvider type="XML" validate="true" path="idp-metadata.xml"/>

    <AttributeExtractor type="XML" validate="true" reloadChanges="false" path="from-idp.xml"/>

    <AttributeResolver type="SimpleAggregation" attributeId="sealedID"
        format="urn:x-satosa-ap:sealed-id" subjectMatch="true">
      <Entity>{{ authority }}</Entity>
      <AttributeExtractor type="XML" validate="true" reloadChanges="false" path="from-ap.xml"/>
    </AttributeResolver>

    <!-- Keeps the sealed ID from the application. A filter rule would run before the query. -->
    <AttributeResolver type="Transform" source="sealedID">
      <Regex match="^.+$">removed</Regex>
    </AttributeResolver>

    <AttributeFilter type="XML" validate="true" path="attribute-policy.xml"/>

    <CredentialResolver type="File" use="signing"
        key="sp-signing-key.pem" certificate="sp-signing-cert.pem"/>
    <CredentialResolver type="File" use="encryption"
        key="sp-encrypt-key.pem" certificate="sp-encrypt-cert.pem"/>
  </ApplicationDefaults>

  <SecurityPolicyProvider type="XML" validate="true" path="security-policy.xml"/>
  <ProtocolProvider type="XML" validate="true" reloadChanges="false" path="protocols.xml"/>
</SPConfig>
