<!--
  Add this bean to shibboleth.RelyingPartyOverrides in conf/relying-party.xml.
  It gives these SPs a transient NameID, and refuses a request for a format of their own choice.
-->
<bean xmlns="http://www.springframework.org/schema/beans"
    xmlns:p="http://www.springframework.org/schema/p" parent="RelyingPartyByName">
  <constructor-arg name="relyingPartyIds">
    <list>
      {% for sp in sps %}
      <value>{{ sp }}</value>
      {% endfor %}
    </list>
  </constructor-arg>
  <property name="profileConfigurations">
    <list>
      <bean parent="SAML2.SSO"
          p:nameIDFormatPrecedence="urn:oasis:names:tc:SAML:2.0:nameid-format:transient">
        <property name="disallowedFeatures"
            value="#{T(net.shibboleth.idp.saml.saml2.profile.config.BrowserSSOProfileConfiguration).FEATURE_NAMEIDFORMAT}"/>
      </bean>
    </list>
  </property>
</bean>
