"""The distributions of a response, and their likelihoods.

To add a family, write its class and list it in `choice`.

family              `Family`: the interface that every family implements
choice              finds the family that a name or a statsmodels object stands for
derived             quantities that are computed in the same way for every family
links               `Link`: the function from the mean to the linear predictor
library             base classes for families with a positive mean, some of which use statsmodels
joint               `JointFamily`: one whose parameters are estimated together with the coefficients
gaussian, binomial, poisson, negative_binomial, gamma, student, cox, ordinal, quantile, beta,
tweedie, truncated
                    the families themselves
likelihood          the likelihood of independent rows, as a function of the coefficients
many_fits           that likelihood for many small models at once
quantiles           quantile residuals and prediction intervals
"""
